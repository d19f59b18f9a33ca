//! Tables of one router, filled by calls or by its kernel.

use std::fmt::Display;
use std::net::Ipv4Addr;
use std::ops::Range;

use serde_json::json;

use crate::meter::{Cost, measure, until};
use crate::peer::{ROUTER, host};
use crate::rig::Rig;

/// Entries in a call, so that ten times the entries are ten times the calls: for the large tables, and the small.
const LARGE_CALL: u32 = 10_000;
const SMALL_CALL: u32 = 100;

fn path(labels: impl Display) -> String {
    format!(r#""paths":[{{"interface":"eth0","via":"10.0.1.2","labels":[{labels}]}}]"#)
}

/// A table whose `n`th entry is given as the JSON members of its key, and of the rest.
#[derive(Clone, Copy)]
pub(crate) struct Table {
    name: &'static str,
    pub(crate) in_a_call: u32,
    key: fn(u32) -> String,
    rest: fn(u32) -> String,
}

/// A million in each space.
pub(crate) const LABELS: Table = Table {
    name: "ilm",
    in_a_call: LARGE_CALL,
    key: |n| format!(r#""space":"upstream:{}","label":{}"#, host(n / 1_000_000), 16 + n % 1_000_000),
    rest: |n| format!(r#""action":"forward",{}"#, path(16 + n % 1_000_000)),
};

/// No two push the same labels.
pub(crate) const ACTIONS: Table = Table {
    rest: |n| format!(r#""action":"forward",{}"#, path(format_args!("{},{}", 16 + n / 4096, 16 + n % 4096))),
    ..LABELS
};

/// Each label has a space to itself.
pub(crate) const SPACES: Table =
    Table { in_a_call: SMALL_CALL, key: |n| format!(r#""space":"upstream:{}","label":16"#, host(n)), ..LABELS };

/// A space has 16 labels, from all over the range.
pub(crate) const SPARSE_SPACES: Table =
    Table { key: |n| format!(r#""space":"upstream:{}","label":{}"#, host(n / 16), 16 + n % 16 * 65_000), ..SPACES };

/// Of length 24, in the order of their addresses.
pub(crate) const ROUTES: Table =
    Table { name: "route", in_a_call: LARGE_CALL, key: subnet, rest: |n| path(16 + n % 1000) };

/// Each far from the last. The step has no factor in common with their number, so none comes twice.
pub(crate) const SCATTERED_ROUTES: Table =
    Table { key: |n| subnet((u64::from(n) * 7_776_509 % u64::from(SUBNETS)) as u32), ..ROUTES };

pub(crate) const HOST_ROUTES: Table = Table { key: |n| format!(r#""prefix":"{}/32""#, host(n)), ..ROUTES };

pub(crate) const NEIGHBORS: Table = Table {
    name: "neighbor",
    in_a_call: SMALL_CALL,
    key: |n| format!(r#""interface":"eth0","address":"{}""#, host(n)),
    rest: |_| r#""mac":"02:00:00:00:00:02""#.into(),
};

/// Every other one is GRE, and the rest are LSPs through one next hop.
pub(crate) const TUNNELS: Table = Table {
    name: "tunnel",
    in_a_call: SMALL_CALL,
    key: |n| format!(r#""name":"t{n}""#),
    rest: |n| match n % 2 {
        0 => format!(r#""type":"gre","local":"{ROUTER}","remote":"{}""#, host(n)),
        _ => format!(r#""type":"mpls",{}"#, path(16 + n / 2)),
    },
};

/// From 20.0.0.0 to 211.255.255.0.
const SUBNETS: u32 = 3 << 22;

fn subnet(n: u32) -> String {
    format!(r#""prefix":"{}/24""#, Ipv4Addr::from_bits(0x1400_0000 + (n << 8)))
}

impl Table {
    pub(crate) fn set(self, entries: Range<u32>) -> String {
        self.request("set", entries.map(|n| format!("{{{},{}}}", (self.key)(n), (self.rest)(n))))
    }

    pub(crate) fn delete(self, entries: Range<u32>) -> String {
        self.request("delete", entries.map(|n| format!("{{{}}}", (self.key)(n))))
    }

    fn request(self, verb: &str, entries: impl Iterator<Item = String>) -> String {
        let (table, entries) = (self.name, entries.collect::<Vec<_>>().join(","));
        format!(r#"{{"jsonrpc":"2.0","id":1,"method":"{table}.{verb}","params":{{"entries":[{entries}]}}}}"#) + "\n"
    }

    /// Sets so many entries, and deletes them.
    pub(crate) fn cost(self, count: u32) -> Cost {
        let calls =
            || (0..count).step_by(self.in_a_call as usize).map(|first| first..count.min(first + self.in_a_call));
        let set: Vec<_> = calls().map(|entries| self.set(entries)).collect();
        let delete: Vec<_> = calls().map(|entries| self.delete(entries)).collect();
        let rig = Rig::new(json!({}), false);
        let send = |requests: &[String]| {
            let mut caller = rig.caller();
            requests.iter().for_each(|request| caller(request).unwrap());
        };
        measure(&rig.router, || send(&set), || send(&delete))
    }
}

pub(crate) fn kernel_routes(count: u32) -> Cost {
    let rig = Rig::new(json!({}), true);
    rig.script_routes(count);
    let own = rig.size_of("routes");
    let run = |script: &str, wanted: u32| {
        rig.router[0].node().run(&format!("ip -batch {script}"));
        until(|| rig.size_of("routes") == own + wanted);
    };
    measure(&rig.router, || run("add", count), || run("delete", 0))
}
