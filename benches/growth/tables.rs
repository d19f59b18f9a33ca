//! Tables of one router, filled by calls or by its kernel.

use std::io::{BufRead, BufReader, Write};
use std::net::Ipv4Addr;
use std::os::unix::net::UnixStream;

use lsr_lab::{Link, Node, Router, interface, link};
use serde_json::{Value, json};

use crate::meter::{Cost, measure, until};
use crate::peer::{ROUTER, host};

/// Entries in a call, so that ten times the entries are ten times the calls: for the large tables, and the small.
const LARGE_CALL: u32 = 10_000;
const SMALL_CALL: u32 = 100;

/// A router, with a host at 10.0.1.2 on its one link.
pub(crate) struct Rig {
    pub(crate) router: [Router; 1],
    pub(crate) far: Node,
    _cable: Link,
}

impl Rig {
    /// `sections` is the rest of its configuration. With a TAP, its routes and neighbors go to the kernel too.
    pub(crate) fn new(mut sections: Value, tap: bool) -> Self {
        let (node, far) = (Node::new("lsrd"), Node::new("far"));
        let cable = link(node.port("eth0"), far.nic("eth0", &["10.0.1.2/24"]));
        (sections["version"], sections["router_id"]) = (json!(1), json!(ROUTER));
        sections["interfaces"]["eth0"] = interface("eth0", &["10.0.1.1/24"]);
        sections["interfaces"]["eth0"]["host"] = json!(tap);
        Self { router: [Router::start(crate::lsrd(), &node, &sections)], far, _cable: cable }
    }

    pub(crate) fn size_of(&self, table: &str) -> u32 {
        self.router[0].call("stats.get", json!({}))["tables"][table].as_u64().unwrap() as u32
    }

    /// Writes the scripts `add` and `delete` for `ip -batch`, with so many routes through the host.
    pub(crate) fn script_routes(&self, count: u32) {
        for verb in ["add", "delete"] {
            let lines: String = (0..count).map(|n| format!("route {verb} {} via 10.0.1.2\n", host(n))).collect();
            std::fs::write(self.router[0].node().path(verb), lines).unwrap();
        }
    }
}

fn path(label: u32) -> String {
    format!(r#""paths":[{{"interface":"eth0","via":"10.0.1.2","labels":[{label}]}}]"#)
}

/// Sets and deletes entries, each given as the JSON members of its key and of the rest.
fn by_calls(
    table: &str,
    count: u32,
    in_a_call: u32,
    key: impl Fn(u32) -> String,
    rest: impl Fn(u32) -> String,
) -> Cost {
    let requests = |verb: &str, entry: &dyn Fn(u32) -> String| -> Vec<String> {
        let request = |first: u32| {
            let entries = (first..count.min(first + in_a_call)).map(entry).collect::<Vec<_>>().join(",");
            format!(r#"{{"jsonrpc":"2.0","id":1,"method":"{table}.{verb}","params":{{"entries":[{entries}]}}}}"#) + "\n"
        };
        (0..count).step_by(in_a_call as usize).map(request).collect()
    };
    let set = requests("set", &|n| format!("{{{},{}}}", key(n), rest(n)));
    let delete = requests("delete", &|n| format!("{{{}}}", key(n)));
    let rig = Rig::new(json!({}), false);
    let send = |requests: &[String]| {
        let mut stream = BufReader::new(UnixStream::connect(rig.router[0].socket_path()).unwrap());
        for request in requests {
            let mut answer = String::new();
            stream.get_mut().write_all(request.as_bytes()).and_then(|()| stream.read_line(&mut answer)).unwrap();
            assert!(answer.contains(r#""result""#), "{answer}");
        }
    };
    measure(&rig.router, || send(&set), || send(&delete))
}

/// A million in each space.
pub(crate) fn labels(count: u32) -> Cost {
    let label = |n| 16 + n % 1_000_000;
    let key = |n| format!(r#""space":"upstream:{}","label":{}"#, host(n / 1_000_000), label(n));
    by_calls("ilm", count, LARGE_CALL, key, |n| format!(r#""action":"forward",{}"#, path(label(n))))
}

/// Each with 16 labels from all over the range.
pub(crate) fn spaces(count: u32) -> Cost {
    let key = |n| format!(r#""space":"upstream:{}","label":{}"#, host(n / 16), 16 + n % 16 * 65_000);
    by_calls("ilm", 16 * count, SMALL_CALL, key, |_| format!(r#""action":"forward",{}"#, path(16)))
}

/// Of length 24, in the order of their addresses.
pub(crate) fn routes(count: u32) -> Cost {
    let key = |n: u32| format!(r#""prefix":"{}/24""#, Ipv4Addr::from_bits(0x1400_0000 + (n << 8)));
    by_calls("route", count, LARGE_CALL, key, |n| path(16 + n % 1000))
}

pub(crate) fn neighbors(count: u32) -> Cost {
    let key = |n| format!(r#""interface":"eth0","address":"{}""#, host(n));
    by_calls("neighbor", count, SMALL_CALL, key, |_| r#""mac":"02:00:00:00:00:02""#.into())
}

/// Every other one is GRE, and the rest are LSPs through one next hop.
pub(crate) fn tunnels(count: u32) -> Cost {
    let rest = |n: u32| match n % 2 {
        0 => format!(r#""type":"gre","local":"{ROUTER}","remote":"{}""#, host(n)),
        _ => format!(r#""type":"mpls",{}"#, path(16 + n)),
    };
    by_calls("tunnel", count, SMALL_CALL, |n| format!(r#""name":"t{n}""#), rest)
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
