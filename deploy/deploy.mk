# make deb      builds the Debian package into target/debian/
# make test-vm  installs it in a virtual machine, and forwards through vfio-pci; needs root

.PHONY: deb test-vm test-tools

deb:
	@scripts/need-packages $(BUILD_PACKAGES) debhelper
	cargo build --release --locked --bins --examples
	deploy/build-deb target/release target/debian

test-vm: deb
	@scripts/need-packages $(PYTHON_PACKAGES) e2fsprogs mmdebstrap qemu-system-x86
	python3 -B deploy/vm/test_vm.py target/debian/lsr_*.deb target/vm

test: test-tools
test-tools:
	@scripts/need-packages $(PYTHON_PACKAGES)
	cd dpdk-config && python3 -B -m unittest -q
	cd perf/trex && python3 -B -m unittest -q
