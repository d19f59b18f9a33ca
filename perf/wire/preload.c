/*
 * Preloaded into a DPDK program: hands each port to wire.c as it starts. It links no DPDK library itself,
 * because some programs must load those after setting up their own allocator.
 */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static void *receive_pool;

static void *symbol(const char *library, const char *name)
{
	void *handle = dlopen(library, RTLD_NOW);
	void *found = handle ? dlsym(handle, name) : NULL;
	if (!found) {
		fprintf(stderr, "wire: %s\n", dlerror());
		exit(1);
	}
	return found;
}

int rte_eth_rx_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors, unsigned int socket,
			   const void *conf, void *pool)
{
	typeof(rte_eth_rx_queue_setup) *real = symbol("librte_ethdev.so", __func__);
	if (port == 0)
		receive_pool = pool;
	return real(port, queue, descriptors, socket, conf, pool);
}

int rte_eth_dev_start(uint16_t port)
{
	typeof(rte_eth_dev_start) *real = symbol("librte_ethdev.so", __func__);
	void (*attach)(uint16_t, void *) = symbol(getenv("WIRE_LIBRARY"), "wire_attach");
	int result = real(port);
	attach(port, receive_pool);
	return result;
}

int rte_eth_link_get_nowait(uint16_t port, void *link)
{
	static typeof(rte_eth_link_get_nowait) *real;
	static void (*amend)(uint16_t, void *);
	if (!amend) {
		real = symbol("librte_ethdev.so", __func__);
		amend = symbol(getenv("WIRE_LIBRARY"), "wire_amend_link");
	}
	int result = real(port, link);
	amend(port, link);
	return result;
}
