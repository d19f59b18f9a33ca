//! An MPLS label switching router on DPDK. The programs are `lsrd` and `lsrctl`.
