use lsr_model::api::{NameQuery, TunnelList, TunnelStatus};
use lsr_model::{Assignment, Change, Encapsulation, IpTunnel, Name, Tunnel};

use super::ensure_found;
use crate::paths::{self, Operation};
use crate::{Args, Command, Edits, Result, Session, Topic};

pub(super) const TOPIC: Topic = Topic {
    title: "Tunnels",
    commands: &[
        Command::edit(
            "tunnel add TUNNEL (gre | ip | udp) (local ADDRESS) [remote ADDRESS] [dev INTERFACE] \
             [receive (downstream | upstream)] [mtu NUMBER]",
            "Add or replace a tunnel that carries MPLS in GRE, IP or UDP. With receive upstream, the top label \
             is looked up in the space of the outer source. dev is for a tunnel over a multicast group. \
             mtu is the largest labeled packet that enters.",
            add_ip,
        ),
        Command::edit(
            "tunnel add TUNNEL mpls (PATHS) [ttl-model MODEL] [mtu NUMBER]",
            "Add or replace an LSP that others nest in. mtu is the largest packet that it takes, with its own labels.",
            add_mpls,
        ),
        Command::edit("tunnel delete TUNNEL", "Remove a tunnel that nothing uses.", |args, edits| {
            edits.push(Change::DeleteTunnel(args.need("TUNNEL")?))
        }),
        Command::run("tunnel show [TUNNEL]", "List the tunnels of every owner.", show),
    ],
    terms: &[],
};

const ENCAPSULATIONS: [(&str, Encapsulation); 3] =
    [("gre", Encapsulation::Gre), ("ip", Encapsulation::Ip), ("udp", Encapsulation::Udp)];

fn add_ip(args: &Args, edits: &mut Edits) -> Result {
    let encapsulation =
        ENCAPSULATIONS.iter().find(|(word, _)| args.has(word)).map_or(Encapsulation::Gre, |found| found.1);
    let receive = if args.has("upstream") { Assignment::Upstream } else { Assignment::Downstream };
    let (local, remote, interface) = (args.need("local")?, args.get("remote")?, args.get("dev")?);
    add(args, edits, Tunnel::Ip(IpTunnel { encapsulation, local, remote, interface, receive, mtu: args.get("mtu")? }))
}

fn add_mpls(args: &Args, edits: &mut Edits) -> Result {
    let (paths, backup) = paths::read(args)?;
    add(args, edits, Tunnel::Mpls { paths, backup, ttl_model: paths::read_ttl_model(args)?, mtu: args.get("mtu")? })
}

fn add(args: &Args, edits: &mut Edits, tunnel: Tunnel) -> Result {
    tunnel.validate()?;
    edits.push(Change::SetTunnel(args.need("TUNNEL")?, Box::new(tunnel)))
}

fn show(args: &Args, session: &mut Session) -> Result {
    let query = NameQuery { name: args.get("TUNNEL")?, ..NameQuery::default() };
    let count = session.list::<TunnelList, _>(&query, &["NAME", "OWNER", "STATE", "TUNNEL"], |status, table| {
        let TunnelStatus { name, tunnel, owner, state, .. } = status;
        table.row_with_lines(&[&name, &owner, &state], lines(&tunnel));
    })?;
    ensure_found(count, query.name.map(|name| format!("tunnel named {name}")))
}

fn lines(tunnel: &Tunnel) -> Vec<String> {
    match tunnel {
        Tunnel::Ip(IpTunnel { encapsulation, local, remote, interface, receive, mtu }) => {
            let kind = ENCAPSULATIONS.iter().find(|(_, known)| known == encapsulation).map_or("", |found| found.0);
            let options = [
                remote.map(|remote| format!("remote {remote}")),
                interface.as_ref().map(|interface| format!("dev {interface}")),
                (*receive == Assignment::Upstream).then(|| "receive upstream".into()),
                mtu.map(|mtu| format!("mtu {mtu}")),
            ];
            paths::with_options(vec![format!("{kind} local {local}")], options)
        }
        Tunnel::Mpls { paths, backup, ttl_model, mtu } => {
            let lines = paths::lines(paths, backup, Operation::Push).into_iter().enumerate();
            let lines = lines.map(|(index, line)| format!("{:4} {line}", if index == 0 { "mpls" } else { "" }));
            paths::with_options(
                lines.collect(),
                [paths::ttl_model_option(*ttl_model), mtu.map(|mtu| format!("mtu {mtu}"))],
            )
        }
    }
}

/// The command that adds `tunnel`.
pub(super) fn command(name: &Name, tunnel: &Tunnel) -> String {
    format!("tunnel add {name} {}", lines(tunnel).iter().map(|line| line.trim()).collect::<Vec<_>>().join(" "))
}
