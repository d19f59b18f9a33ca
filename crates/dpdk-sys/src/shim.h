/* What bindgen cannot reach by itself: inline functions, computed macros, and layouts that vary by release. */
#pragma once

#include <stdbool.h>

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_ethdev.h>
#include <rte_flow.h>
#include <rte_mbuf.h>

static const uint64_t LSR_RX_MARKED = RTE_MBUF_F_RX_FDIR_ID;
static const uint64_t LSR_RX_METADATA_MARK = RTE_ETH_RX_METADATA_USER_MARK;
static const uint64_t LSR_RSS_FLOWS = RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_MPLS;
static const uint32_t LSR_LINK_INTERRUPT = RTE_ETH_DEV_INTR_LSC;

/* The start of struct rte_mbuf, without its unions. shim.c asserts every offset. */
struct lsr_mbuf {
	uint8_t *buf_addr;
	uint64_t iova_or_next;
	uint16_t data_off, refcnt, nb_segs, port;
	uint64_t ol_flags;
	uint32_t packet_type, pkt_len;
	uint16_t data_len, vlan_tci;
	uint32_t rss, mark;
	uint16_t vlan_tci_outer, buf_len;
};

/* Likewise for struct rte_flow_item_eth. */
struct lsr_flow_item_eth {
	uint8_t addresses[12];
	rte_be16_t ether_type;
	uint32_t flags;
};

/* Sends DPDK's log to `sink`, a line at a time, with its syslog-like level. */
void lsr_log_to(void (*sink)(uint32_t level, const char *text, size_t length));
int lsr_errno(void);

/* Without `dma`, buffers may cross pages and have no I/O address. */
struct rte_mempool *lsr_pool_create(const char *name, unsigned int count, unsigned int cache, uint16_t room,
				    int node, bool dma);
struct lsr_mbuf *lsr_mbuf_alloc(struct rte_mempool *pool);
void lsr_mbuf_free(struct lsr_mbuf *mbuf);

uint16_t lsr_rx_burst(uint16_t port, uint16_t queue, struct lsr_mbuf **mbufs, uint16_t count);
uint16_t lsr_tx_burst(uint16_t port, uint16_t queue, struct lsr_mbuf **mbufs, uint16_t count);

/* Whether the link is up. `mbps` is 0 if the speed is not known. */
bool lsr_link(uint16_t port, uint32_t *mbps);
