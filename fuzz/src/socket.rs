//! The management socket of a whole daemon, which runs in this process and in a network namespace of its own.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::fd::AsRawFd;
use std::os::unix::{fs::OpenOptionsExt, net::UnixStream};
use std::sync::LazyLock;
use std::thread;
use std::time::Duration;

use clap::Parser;
use lsr_model::api::{CommitParams, Entries};
use lsr_model::{IlmEntry, Route};
use memchr::memmem;
use nix::sched::{CloneFlags, unshare};
use serde_json::{Value, json};

use crate::ROUTER;
use crate::json::{assert_legible, assert_readers_agree};

const MAX_LINES: usize = 8;
/// What the daemon has as a process of its own.
const MAIN_STACK: usize = 8 << 20;
/// These may take hours. They are begun, and then the client hangs up.
const LONG_METHODS: [&str; 5] = ["ping", "traceroute", "selftest.run", "capture", "ilm.busiest"];
const GLIMPSE: Duration = Duration::from_millis(2);
/// Follows each line, to show that the line is done with and what it has changed.
const SENTINEL: &[u8] = br#"{"jsonrpc":"2.0","id":"the sentinel","method":"config.get"}"#;

/// Its directory is removed once it has started, since nothing runs when a fuzzer ends.
struct Daemon {
    socket: File,
    _config: File,
    /// The sentinel's answer while nothing is changed.
    at_start: Vec<u8>,
}

static DAEMON: LazyLock<Daemon> = LazyLock::new(Daemon::start);

fn path_of(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

impl Daemon {
    fn start() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let [config, socket] = ["config", "socket"].map(|name| directory.path().join(name));
        fs::write(&config, ROUTER).unwrap();
        let config = File::open(config).unwrap();
        let args = ["lsrd", "--log", "off", "--config", &path_of(&config), "--socket", socket.to_str().unwrap()];
        let args = lsr_daemon::Args::parse_from(args);
        let daemon = thread::Builder::new().stack_size(MAIN_STACK).spawn(move || {
            unshare(CloneFlags::CLONE_NEWNET).expect("root can make a network namespace");
            lsr_daemon::run(&args)
        });
        let daemon = daemon.unwrap();
        while UnixStream::connect(&socket).is_err() {
            assert!(!daemon.is_finished(), "the daemon does not start");
            thread::sleep(Duration::from_millis(10));
        }
        let socket = File::options().read(true).custom_flags(nix::libc::O_PATH).open(socket).unwrap();
        let (_, at_start) = Client::new(&socket).exchange(b"");
        Self { socket, _config: config, at_start }
    }
}

struct Client(BufReader<UnixStream>);

impl Client {
    fn new(socket: &File) -> Self {
        Self(BufReader::new(UnixStream::connect(path_of(socket)).unwrap()))
    }

    /// The line's answer, or null, and the sentinel's.
    fn exchange(&mut self, line: &[u8]) -> (Value, Vec<u8>) {
        self.0.get_mut().write_all(&[line, b"\n", SENTINEL, b"\n"].concat()).unwrap();
        let mut answer = Value::Null;
        loop {
            let mut line = Vec::new();
            assert!(self.0.read_until(b'\n', &mut line).unwrap() > 0, "the daemon hung up");
            if line.starts_with(br#"{"jsonrpc":"2.0","id":"the sentinel","result":"#) {
                return (answer, line);
            }
            // An id comes back as it was sent, and may be a number or a string that `Value` cannot hold.
            serde_json::from_slice::<serde::de::IgnoredAny>(&line).expect("an answer is JSON");
            let text: Value = serde_json::from_slice(&line).unwrap_or_default();
            if text["method"].is_null() {
                assert!(std::mem::replace(&mut answer, text).is_null(), "a line has one answer");
            }
        }
    }

    fn call(&mut self, method: &str, params: Value) -> (Value, Vec<u8>) {
        self.exchange(request(method, params).to_string().as_bytes())
    }

    fn glimpse(mut self, line: &[u8]) {
        self.0.get_mut().write_all(&[line, b"\n"].concat()).unwrap();
        self.0.get_ref().set_read_timeout(Some(GLIMPSE)).unwrap();
        _ = self.0.fill_buf();
    }
}

fn request(method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
}

pub(crate) fn run(input: &[u8]) {
    let mut client = Client::new(&DAEMON.socket);
    let (mut running, mut may_roll_back) = (DAEMON.at_start.clone(), false);
    for line in input.split(|&byte| byte == b'\n').filter(|line| !line.is_empty()).take(MAX_LINES) {
        let call: Value = serde_json::from_slice(line).unwrap_or_default();
        let both_spellings = [line, call.to_string().as_bytes()].concat();
        let mentions = |word: &str| memmem::find(&both_spellings, format!("{word:?}").as_bytes()).is_some();
        if LONG_METHODS.iter().any(|method| call["method"] == *method) {
            Client::new(&DAEMON.socket).glimpse(line);
        }
        if LONG_METHODS.into_iter().chain(["the sentinel"]).any(mentions) {
            continue;
        }
        if let Some(at) = memmem::find(line, br#""params":"#) {
            let params = line[at..].split_at(9).1.strip_suffix(b"}").unwrap_or_default();
            assert_readers_agree::<Entries<IlmEntry>>(params);
            assert_readers_agree::<Entries<Route>>(params);
            assert_readers_agree::<CommitParams>(params);
        }

        let (answer, after) = client.exchange(line);
        answer["error"]["message"].as_str().into_iter().for_each(assert_legible);
        may_roll_back |= mentions("confirm_within");
        if after != running && !may_roll_back {
            assert!(answer["error"].is_null() && call["params"]["dry_run"] != true, "{answer} changed something");
            let config = serde_json::from_slice::<Value>(&after).unwrap()["result"].take();
            let (again, _) = client.call("config.apply", json!({"config": config, "dry_run": true}));
            assert_eq!(again["result"]["differences"], json!([]), "the running configuration applies: {again}");
        }
        running = after;
    }
    if may_roll_back {
        running = client.call("commit.rollback", json!({})).1;
    }
    if running != DAEMON.at_start {
        let (answer, after) = client.call("config.reload", json!({}));
        assert!(after == DAEMON.at_start, "the file does not bring the router back: {answer}");
    }
}

/// Each line is a seed: a method and its parameters, or several with a semicolon between.
const CALLS: &str = r#"
version {}; status.get {}; stats.get {}; port.list {}; oam.stats {}; selftest.status {}
ilm.set {"entries":[{"label":30,"action":"forward","paths":[{"interface":"east","via":"10.0.2.2","labels":[5000]}]}]}
ilm.delete {"entries":[{"space":"platform","label":22}]}
ilm.list {"space":"platform","owner":"static","state":"up","limit":2,"cursor":"{\"space\":\"platform\",\"label\":17}"}
route.set {"entries":[{"prefix":"198.18.0.0/15","paths":[{"tunnel":"core","labels":[600]}]}]}
route.delete {"entries":[{"prefix":"198.51.100.0/24"}]}; route.match {"address":"192.0.2.9"}
route.list {"prefix":"192.0.2.0/24","limit":1,"cursor":"[\"10.0.1.0/24\",\"connected\"]"}
neighbor.set {"entries":[{"interface":"east","address":"10.0.2.9","mac":"0200.0000.0209"}]}; neighbor.list {"interface":"east"}
neighbor.delete {"entries":[{"interface":"east","address":"10.0.2.2"}]}
tunnel.set {"entries":[{"name":"new","type":"gre","local":"10.0.2.1","remote":"232.0.0.1","interface":"east"}]}
tunnel.set {"entries":{"core":{"type":"mpls","paths":[{"tunnel":"udp"}]}}}; tunnel.list {"name":"core"}
tunnel.delete {"entries":[{"name":"ip"}]}
interface.set {"entries":{"north":{"device":"net_ring1","vlan":9,"host":false,"addresses":["10.0.9.1/24"],"mtu":1400}}}
interface.delete {"entries":[{"name":"south"}]}; interface.list {"limit":1,"cursor":"\"east\""}
commit {"dry_run":true,"changes":[{"method":"ilm.set","params":{"entries":[{"label":30,"action":"drop"}]}}]}
commit {"confirm_within":60,"changes":[{"method":"tunnel.delete","params":{"entries":[{"name":"ip"}]}}]}; commit.confirm {}
config.apply {"dry_run":true,"config":{"version":1,"interfaces":{},"metrics":{"listen":"127.0.0.1:9343"}}}
config.reload {"dry_run":true,"discard_stored":false}; events.subscribe {"kinds":["config","link"]}; commit.rollback {}
trace {"interface":"west","labels":[27,16],"ttl":9,"source":"10.0.1.2","destination":"10.0.2.2","source_port":1,"size":1400}
trace {"interface":"south","ethertype":34888,"labels":[18,16]}; trace {"interface":"west","frame":"01005e800010 020000000102 8848 00012040 00010140"}
capture {"interface":"west","direction":"drop","label":16,"reason":"unknown_label","count":1,"snaplen":64}
ilm.busiest {"seconds":0.5,"limit":3}
ping {"fec":"192.0.2.0/24","fec_type":"ldp","count":2,"size":200,"copy_pad":true,"multipath":true,"progress":true}
traceroute {"path":{"tunnel":"core","labels":[16]},"source":"10.0.1.1","destination":"127.0.1.1","max_ttl":2,"timeout_ms":1}
selftest.run {"labels":[16,[17,20]],"prefixes":["192.0.2.0/24"],"rate":100,"flow":{"source":"10.0.1.2","destination":"192.0.2.9"}}
ldp.adjacencies {}; ldp.sessions {}; ldp.loopbacks {}; ldp.clear {"neighbor":"10.255.0.2"}
ldp.bindings {"prefix":"192.0.0.0/8","limit":1,"cursor":"192.0.2.0/24"}; ldp.p2mp {"limit":1,"cursor":"10.255.0.1 0100"}
ospf.status {}; ospf.neighbors {}; ospf.routes {"limit":1,"cursor":"\"10.0.1.0/24\""}; ospf.database {"type":10,"router":"10.255.0.1","limit":1}
te.link.set {"entries":[{"from":"10.255.0.3","to":"10.255.0.4","id":3,"metric":1,"bandwidth":8,"colors":1,"srlgs":[8]}]}
te.link.delete {"entries":[{"from":"10.255.0.2","to":"10.255.0.3","id":2}]}; te.link.list {"from":"10.255.0.2","limit":1}
te.path {"from":"10.255.0.1","to":"10.255.0.3","constraints":{"bandwidth":8,"priority":3,"exclude_any":2,"exclude_nodes":["10.255.0.4"]}}
te.lsps {"name":"far","limit":1}; te.reoptimize {}; te.adjacencies {}; rsvp.sessions {"role":"head","limit":1}; rsvp.status {}
"#;

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let call = |text: &str| {
        let (method, params) = text.split_once(' ').unwrap();
        request(method, serde_json::from_str(params).unwrap())
    };
    let mut seeds = Vec::from_iter(CALLS.trim().lines().map(|line| Vec::from_iter(line.split("; ").map(call))));
    seeds.push(vec![seeds[0].clone().into()]);
    let router: Value = serde_json::from_str(ROUTER).unwrap();
    for (table, method) in [("ilm", "ilm.set"), ("routes", "route.set")] {
        let entries = router[table].as_array().unwrap().chunks(3);
        seeds.extend(entries.map(|some| vec![request(method, json!({"entries": some}))]));
    }
    seeds.push(vec![request("config.apply", json!({"config": router}))]);
    seeds.into_iter().map(|calls| calls.iter().flat_map(|call| format!("{call}\n").into_bytes()).collect()).collect()
}
