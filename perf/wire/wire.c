/*
 * A wire that is never the bottleneck, for any program linked against shared DPDK.
 *
 * It replaces the burst functions of the program's net_null ports. Port 0 receives frames as fast as it is
 * polled. Every frame sent on any port is checked, counted and freed. Port 1 has a link that can be cut.
 */
#include <fcntl.h>
#include <immintrin.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

#include <rte_ethdev.h>
#include <rte_mbuf.h>

#define FIELDS 4
#define LINE 64

/* A big-endian word of each frame: base + n * per_entry + m * per_group, for n and m drawn at random. */
struct field {
	uint32_t at, base, per_entry, per_group;
};

struct traffic {
	uint8_t frame[2 * LINE];
	uint32_t length, entries, groups;
	struct field fields[FIELDS];
	/* Whether frames are left in memory, as by a NIC, and not in the cache. */
	uint32_t cold;
};

/* A right frame has this length, and equal words at these places: it carries its own expected value. */
struct expectation {
	uint32_t length, word_at, copy_at;
};

/* The file named by WIRE_STATE. wire.py has the same layout, and writes all but the last four fields. */
struct state {
	struct traffic traffic;
	struct expectation expected;
	volatile uint32_t running, link_cut;
	volatile uint64_t received, sent, wrong, backup_began_ns;
};

static struct state *state;
static struct rte_mempool *pool;
static uint64_t seed = 1;

static __rte_always_inline void fill(uint8_t *data, const struct traffic *traffic, uint64_t random)
{
	uint32_t entry = (random >> 32) * traffic->entries >> 32;
	uint32_t group = (random >> 16 & 0xffff) * traffic->groups >> 16;
	memcpy(data, traffic->frame, LINE);
	if (traffic->length > LINE)
		memcpy(data + LINE, traffic->frame + LINE, LINE);
	for (const struct field *field = traffic->fields; field < traffic->fields + FIELDS; field++) {
		uint32_t word = rte_cpu_to_be_32(field->base + entry * field->per_entry + group * field->per_group);
		memcpy(data + field->at, &word, sizeof word);
	}
}

static void move_out_of_cache(struct rte_mbuf **frames, uint16_t count)
{
	for (uint16_t i = 0; i < count; i++) {
		__m128i *line = rte_pktmbuf_mtod(frames[i], __m128i *);
		for (size_t part = 0; part < LINE / sizeof *line; part++)
			_mm_stream_si128(line + part, line[part]);
	}
	_mm_sfence();
}

static uint16_t receive(void *queue __rte_unused, struct rte_mbuf **frames, uint16_t count)
{
	if (!state->running || rte_mempool_get_bulk(pool, (void **)frames, count))
		return 0;

	/* As a vector driver does: one wide store resets an mbuf. */
	const struct traffic traffic = state->traffic;
	const struct rte_mbuf fresh = {.data_off = RTE_PKTMBUF_HEADROOM, .refcnt = 1, .nb_segs = 1,
				       .pkt_len = traffic.length, .data_len = traffic.length};
	const size_t reset = offsetof(struct rte_mbuf, data_off);

	uint64_t random = seed;
	for (uint16_t i = 0; i < count; i++) {
		random = random * 6364136223846793005u + 1442695040888963407u;
		fill((uint8_t *)frames[i]->buf_addr + RTE_PKTMBUF_HEADROOM, &traffic, random);
		memcpy((char *)frames[i] + reset, (const char *)&fresh + reset, 32);
	}
	if (traffic.cold)
		move_out_of_cache(frames, count);
	seed = random;
	state->received += count;
	return count;
}

static uint16_t receive_nothing(void *queue __rte_unused, struct rte_mbuf **frames __rte_unused,
				uint16_t count __rte_unused)
{
	return 0;
}

/* A neighbor has the number of its link in the fifth byte of its address. */
static __rte_always_inline uint16_t check_and_free(struct rte_mbuf **frames, uint16_t count, uint8_t link)
{
	const struct expectation expected = state->expected;
	uint64_t wrong = 0, unusual = 0;
	for (uint16_t i = 0; i < count; i++) {
		const struct rte_mbuf *frame = frames[i];
		const uint8_t *data = rte_pktmbuf_mtod(frame, const uint8_t *);
		unusual |= (frame->refcnt != 1) | (frame->nb_segs != 1) | (frame->pool != pool) | !RTE_MBUF_DIRECT(frame);
		wrong += (data[4] != link) | (frame->pkt_len != expected.length) |
			 (memcmp(data + expected.word_at, data + expected.copy_at, 4) != 0);
	}
	state->sent += count;
	state->wrong += wrong;
	if (unusual)
		rte_pktmbuf_free_bulk(frames, count);
	else
		rte_mempool_put_bulk(pool, (void **)frames, count);
	return count;
}

static uint16_t transmit(void *queue __rte_unused, struct rte_mbuf **frames, uint16_t count)
{
	return check_and_free(frames, count, 2);
}

static uint16_t transmit_on_backup(void *queue __rte_unused, struct rte_mbuf **frames, uint16_t count)
{
	if (!state->backup_began_ns) {
		struct timespec now;
		clock_gettime(CLOCK_MONOTONIC, &now);
		state->backup_began_ns = now.tv_sec * 1000000000ull + now.tv_nsec;
	}
	return check_and_free(frames, count, 3);
}

void wire_attach(uint16_t port, struct rte_mempool *receive_pool)
{
	if (!state) {
		const char *path = getenv("WIRE_STATE");
		int file = path ? open(path, O_RDWR) : -1;
		state = mmap(NULL, sizeof *state, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
		if (state == MAP_FAILED)
			rte_exit(1, "wire: WIRE_STATE must name a writable file\n");
	}
	pool = receive_pool;
	rte_eth_fp_ops[port].rx_pkt_burst = port == 0 ? receive : receive_nothing;
	rte_eth_fp_ops[port].tx_pkt_burst = port == 2 ? transmit_on_backup : transmit;
}

void wire_amend_link(uint16_t port, struct rte_eth_link *link)
{
	if (port == 1 && state && state->link_cut)
		link->link_status = RTE_ETH_LINK_DOWN;
}
