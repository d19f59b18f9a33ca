//! Compiles the shim and generates the bindings against whichever DPDK pkg-config finds.

use std::{env, path::PathBuf, process};

/// The drivers are not among these: the EAL loads them when it starts.
const LIBRARIES: [&str; 4] = ["rte_ethdev", "rte_mbuf", "rte_mempool", "rte_eal"];

const FUNCTIONS: &[&str] = &[
    "lsr_.*",
    "rte_dev_(name|probe)",
    "rte_eal_init",
    "rte_eth_allmulticast_enable",
    "rte_eth_dev_(adjust_nb_rx_tx_desc|close|configure|info_get|mac_addr_add|rss_reta_update|socket_id|start|stop)",
    "rte_eth_(find_next|macaddr_get|promiscuous_enable|rx_metadata_negotiate|stats_get)",
    "rte_eth_[rt]x_queue_setup",
    "rte_eth_xstats_get(_names)?",
    "rte_flow_(create|flush|validate)",
    "rte_mempool_avail_count",
    "rte_pktmbuf_free_bulk",
    "rte_thread_(register|unregister)",
];

/// Their layout changes between releases, or is one that Rust cannot express.
const OPAQUE: &str = "rte_mbuf|rte_mempool|rte_flow_item_eth|rte_eth_[rt]xconf|rte_eth_dcb_.*|rte_eth_vmdq_.*";

fn main() {
    let dpdk = pkg_config::Config::new().atleast_version("22.11").cargo_metadata(false).probe("libdpdk");
    let dpdk = dpdk.unwrap_or_else(|error| {
        eprintln!("{error}\nlsr needs DPDK 22.11 or later. On Debian and Ubuntu: apt install libdpdk-dev libclang-dev");
        process::exit(1)
    });
    let cflags = pkg_config_cflags();

    let mut shim = cc::Build::new();
    for flag in &cflags {
        shim.flag(flag);
    }
    shim.file("src/shim.c").opt_level(3).compile("lsr_shim");

    for path in &dpdk.link_paths {
        println!("cargo::rustc-link-search=native={}", path.display());
    }
    for library in LIBRARIES {
        println!("cargo::rustc-link-lib=dylib={library}");
    }
    println!("cargo::rerun-if-changed=src/shim.c");

    bindgen::builder()
        .header("src/shim.h")
        .clang_args(&cflags)
        .allowlist_function(FUNCTIONS.join("|"))
        .allowlist_type("lsr_.*|rte_flow_action_(mark|queue|rss)")
        .allowlist_var("LSR_.*|RTE_MAX_ETHPORTS|RTE_PKTMBUF_HEADROOM|RTE_ETH_RETA_GROUP_SIZE")
        .opaque_type(OPAQUE)
        .derive_default(true)
        .derive_debug(false)
        .generate_comments(false)
        .prepend_enum_name(false)
        .formatter(bindgen::Formatter::None)
        .parse_callbacks(Box::new(bindgen::CargoCallbacks::new()))
        .generate()
        .expect("DPDK's headers parse")
        .write_to_file(PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR")).join("bindings.rs"))
        .expect("OUT_DIR is writable");
}

/// The pkg-config crate drops `-include` and `-march`, and DPDK's headers need both.
fn pkg_config_cflags() -> Vec<String> {
    let program = env::var_os("PKG_CONFIG").unwrap_or_else(|| "pkg-config".into());
    let output = process::Command::new(program).args(["--cflags", "libdpdk"]).output().expect("pkg-config runs");
    String::from_utf8_lossy(&output.stdout).split_whitespace().map(String::from).collect()
}
