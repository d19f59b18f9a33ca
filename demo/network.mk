# make demo-network   three routers in namespaces: ping, traceroute, and a self-test that finds a fault; needs root

.PHONY: demo-network
demo-network: build
	@scripts/need-packages iproute2=ip
	@$(if $(filter 0,$(shell id -u)),,sudo) demo/network.sh target/release
