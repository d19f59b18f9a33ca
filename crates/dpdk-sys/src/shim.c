#define _GNU_SOURCE
#include "shim.h"

#include <stddef.h>
#include <stdio.h>

#include <rte_errno.h>
#include <rte_log.h>
#include <rte_mbuf_pool_ops.h>

#define SAME_FIELD(ours, field, theirs, their_field)                                                 \
	_Static_assert(offsetof(struct ours, field) == offsetof(struct theirs, their_field) &&       \
			       sizeof(((struct ours *)0)->field) ==                                  \
				       sizeof(((struct theirs *)0)->their_field),                    \
		       "this DPDK has moved " #theirs "." #their_field)

SAME_FIELD(lsr_mbuf, buf_addr, rte_mbuf, buf_addr);
SAME_FIELD(lsr_mbuf, data_off, rte_mbuf, data_off);
SAME_FIELD(lsr_mbuf, refcnt, rte_mbuf, refcnt);
SAME_FIELD(lsr_mbuf, nb_segs, rte_mbuf, nb_segs);
SAME_FIELD(lsr_mbuf, port, rte_mbuf, port);
SAME_FIELD(lsr_mbuf, ol_flags, rte_mbuf, ol_flags);
SAME_FIELD(lsr_mbuf, packet_type, rte_mbuf, packet_type);
SAME_FIELD(lsr_mbuf, pkt_len, rte_mbuf, pkt_len);
SAME_FIELD(lsr_mbuf, data_len, rte_mbuf, data_len);
SAME_FIELD(lsr_mbuf, vlan_tci, rte_mbuf, vlan_tci);
SAME_FIELD(lsr_mbuf, rss, rte_mbuf, hash.rss);
SAME_FIELD(lsr_mbuf, mark, rte_mbuf, hash.fdir.hi);
SAME_FIELD(lsr_mbuf, vlan_tci_outer, rte_mbuf, vlan_tci_outer);
SAME_FIELD(lsr_mbuf, buf_len, rte_mbuf, buf_len);
SAME_FIELD(lsr_flow_item_eth, ether_type, rte_flow_item_eth, hdr.ether_type);
_Static_assert(sizeof(struct lsr_flow_item_eth) == sizeof(struct rte_flow_item_eth),
	       "this DPDK has resized rte_flow_item_eth");

static void (*log_sink)(uint32_t, const char *, size_t);

static ssize_t write_log(void *cookie __rte_unused, const char *text, size_t length)
{
	log_sink(rte_log_cur_msg_loglevel(), text, length);
	return length;
}

void lsr_log_to(void (*sink)(uint32_t, const char *, size_t))
{
	log_sink = sink;
	FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log});
	if (stream)
		rte_openlog_stream(stream);
}

int lsr_errno(void)
{
	return rte_errno;
}

struct rte_mempool *lsr_pool_create(const char *name, unsigned int count, unsigned int cache, uint16_t room,
				    int node, bool dma)
{
	if (dma)
		return rte_pktmbuf_pool_create(name, count, cache, 0, room, node);

	struct rte_mempool *pool =
		rte_mempool_create_empty(name, count, sizeof(struct rte_mbuf) + room, cache,
					 sizeof(struct rte_pktmbuf_pool_private), node, RTE_MEMPOOL_F_NO_IOVA_CONTIG);
	if (!pool)
		return NULL;
	int result = rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL);
	if (result == 0) {
		rte_pktmbuf_pool_init(pool, &(struct rte_pktmbuf_pool_private){.mbuf_data_room_size = room});
		result = rte_mempool_populate_default(pool);
	}
	if (result < 0) {
		rte_mempool_free(pool);
		rte_errno = -result;
		return NULL;
	}
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

struct lsr_mbuf *lsr_mbuf_alloc(struct rte_mempool *pool)
{
	return (struct lsr_mbuf *)rte_pktmbuf_alloc(pool);
}

void lsr_mbuf_free(struct lsr_mbuf *mbuf)
{
	rte_pktmbuf_free((struct rte_mbuf *)mbuf);
}

uint16_t lsr_rx_burst(uint16_t port, uint16_t queue, struct lsr_mbuf **mbufs, uint16_t count)
{
	return rte_eth_rx_burst(port, queue, (struct rte_mbuf **)mbufs, count);
}

uint16_t lsr_tx_burst(uint16_t port, uint16_t queue, struct lsr_mbuf **mbufs, uint16_t count)
{
	return rte_eth_tx_burst(port, queue, (struct rte_mbuf **)mbufs, count);
}

bool lsr_link(uint16_t port, uint32_t *mbps)
{
	struct rte_eth_link link = {0};
	bool up = rte_eth_link_get_nowait(port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
	*mbps = up && link.link_speed != RTE_ETH_SPEED_NUM_UNKNOWN ? link.link_speed : 0;
	return up;
}
