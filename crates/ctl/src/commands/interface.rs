use ipnet::IpNet;
use lsr_model::api::{InterfaceList, InterfaceStatus, NameQuery, NoParams, PortList};
use lsr_model::{Change, Classification, ContextLabel, Interface, LabelSpace, Name, Port};

use super::ensure_found;
use crate::paths::with_options;
use crate::table::or_dash;
use crate::terms::{Prefix, Word};
use crate::{Args, Command, Edits, Error, Result, Session, Status, Term, Topic};

pub(super) const TOPIC: Topic = Topic {
    title: "Interfaces",
    commands: &[
        Command::edit(
            "interface add INTERFACE (device DEVICE) [address PREFIX]... [SETTING]...",
            "Add or replace an interface, on a device that the router has open.",
            add,
        ),
        Command::edit(
            "interface set INTERFACE SETTING...",
            "Change some settings of an interface, and keep the others.",
            |args, edits| edits.amend_interface(args.need("INTERFACE")?, |interface| apply(args, interface)),
        ),
        Command::edit("interface delete INTERFACE", "Remove an interface that nothing uses.", |args, edits| {
            edits.push(Change::DeleteInterface(args.need("INTERFACE")?))
        }),
        Command::run("interface show [INTERFACE]", "List the interfaces, with their links and settings.", show),
        Command::edit("address add PREFIX dev INTERFACE", "Give an interface one more address.", add_address),
        Command::edit("address delete PREFIX dev INTERFACE", "Take an address from an interface.", delete_address),
        Command::run("address show [dev INTERFACE]", "List the addresses.", show_addresses),
        Command::run("port show", "List the open devices, with the classification in force.", show_ports),
    ],
    terms: &[
        Term::value::<String>("DEVICE", "a PCI address or a DPDK virtual device, with its arguments"),
        Term::phrase(
            "SETTING",
            "vlan NUMBER | mac MAC | mtu NUMBER | mpls-mtu NUMBER | mpls (on | off) | host (on | off) \
             | label-space (platform | interface) | context-label (LABEL | auto | none) \
             | classification (auto | mark | queue | software) | queues NUMBER",
            "one key of an interface's configuration",
        ),
    ],
};

/// An interface with every key at its default.
pub(super) fn plain(device: &str) -> Interface {
    serde_json::from_value(serde_json::json!({ "device": device })).expect("only `device` is required")
}

fn add(args: &Args, edits: &mut Edits) -> Result {
    let addresses = args.all::<Prefix>("address")?.into_iter().map(|address| address.0).collect();
    let mut interface = Interface { addresses, ..plain(&args.need::<String>("device")?) };
    apply(args, &mut interface)?;
    let name = args.need("INTERFACE")?;
    interface.validate(&name).map_err(|(key, cause)| Error::new(Status::Usage, format!("{key}: {cause}")))?;
    edits.push(Change::SetInterface(name, Box::new(interface)))
}

fn apply(args: &Args, interface: &mut Interface) -> Result {
    for setting in args.phrases("SETTING") {
        match setting.text(0) {
            "vlan" => interface.vlan = setting.get("vlan")?,
            "mac" => interface.mac = setting.get("mac")?,
            "mtu" => interface.mtu = setting.need("mtu")?,
            "mpls-mtu" => interface.mpls_mtu = setting.get("mpls-mtu")?,
            "mpls" => interface.mpls = setting.has("on"),
            "host" => interface.host = setting.has("on"),
            "label-space" => interface.label_space = setting.need::<Word<_>>("label-space")?.0,
            "classification" => interface.classification = setting.need::<Word<_>>("classification")?.0,
            "queues" => interface.queues = setting.get("queues")?,
            _ => {
                let provisioned = setting.get("LABEL")?.map(ContextLabel::Provisioned);
                interface.context_label = provisioned.or(setting.has("auto").then_some(ContextLabel::Auto));
            }
        }
    }
    Ok(())
}

fn add_address(args: &Args, edits: &mut Edits) -> Result {
    let Prefix(address) = args.need("PREFIX")?;
    edits.amend_interface(args.need("dev")?, |interface| {
        match interface.addresses.iter_mut().find(|known| known.addr() == address.addr()) {
            Some(known) => *known = address,
            None => interface.addresses.push(address),
        }
        Ok(())
    })
}

fn delete_address(args: &Args, edits: &mut Edits) -> Result {
    let (Prefix(address), name): (_, Name) = (args.need("PREFIX")?, args.need("dev")?);
    edits.amend_interface(name.clone(), |interface| {
        let index = interface.addresses.iter().position(|known| known.addr() == address.addr());
        let absent = || Error::new(Status::NotFound, format!("{name} has no address {}", address.addr()));
        interface.addresses.remove(index.ok_or_else(absent)?);
        Ok(())
    })
}

fn show(args: &Args, session: &mut Session) -> Result {
    let query = NameQuery { name: args.get("INTERFACE")?, ..NameQuery::default() };
    let headings = ["NAME", "STATE", "MAC", ">MTU", "CLASSIFIED", "CONTEXT", "SETTINGS"];
    let count = session.list::<InterfaceList, _>(&query, &headings, |status, table| {
        let InterfaceStatus { name, interface, state, in_force, .. } = status;
        let (classified, context) = (Word(in_force.classification), or_dash(in_force.context_label));
        let mtu = interface.mtu;
        // These two have columns.
        let others = lines(&Interface { mac: None, mtu: plain("").mtu, ..interface });
        table.row_with_lines(&[&name, &state, &in_force.mac, &mtu, &classified, &context], others);
    })?;
    ensure_found(count, query.name.map(|name| format!("interface named {name}")))
}

fn show_addresses(args: &Args, session: &mut Session) -> Result {
    let query = NameQuery { name: args.get("dev")?, ..NameQuery::default() };
    let count =
        session.list::<InterfaceList, _>(&query, &["DEV", "STATE", "ADDRESS"], |status: InterfaceStatus, table| {
            table.row_with_lines(
                &[&status.name, &status.state],
                status.interface.addresses.iter().map(IpNet::to_string),
            );
        })?;
    ensure_found(count, query.name.map(|name| format!("interface named {name}")))
}

fn show_ports(_: &Args, session: &mut Session) -> Result {
    let headings = ["DEVICE", "DRIVER", "LINK", ">MBIT/S", "MAC", ">MAX MTU", "CLASSIFIED", "QUEUES", "NUMA"];
    session.list::<PortList, _>(&NoParams {}, &headings, |port: Port, table| {
        let (link, speed) = (if port.link_up { "up" } else { "down" }, or_dash(port.speed_mbps));
        let (queues, node) = (format!("{} rx, {} tx", port.rx_queues, port.tx_queues), or_dash(port.numa_node));
        let classified = Word(port.classification);
        table.row(&[&port.device, &port.driver, &link, &speed, &port.mac, &port.max_mtu, &classified, &queues, &node]);
    })?;
    Ok(())
}

/// The device with the settings that are not at their defaults, then each address.
fn lines(interface: &Interface) -> Vec<String> {
    let Interface {
        device,
        vlan,
        mac,
        addresses,
        mtu,
        mpls_mtu,
        mpls,
        label_space,
        context_label,
        host,
        classification,
        queues,
    } = interface;
    let settings = [
        vlan.map(|vlan| format!("vlan {vlan}")),
        mac.map(|mac| format!("mac {mac}")),
        (*mtu != plain("").mtu).then(|| format!("mtu {mtu}")),
        mpls_mtu.map(|mtu| format!("mpls-mtu {mtu}")),
        (!mpls).then(|| "mpls off".into()),
        (!host).then(|| "host off".into()),
        (*label_space != LabelSpace::Platform).then(|| format!("label-space {}", Word(label_space))),
        context_label.map(|label| match label {
            ContextLabel::Auto => "context-label auto".into(),
            ContextLabel::Provisioned(label) => format!("context-label {label}"),
        }),
        (*classification != Classification::Auto).then(|| format!("classification {}", Word(classification))),
        queues.map(|queues| format!("queues {queues}")),
    ];
    let mut lines = with_options(vec![format!("device {device}")], settings);
    lines.extend(addresses.iter().map(|address| format!("address {address}")));
    lines
}

/// The command that adds `interface`.
pub(super) fn command(name: &Name, interface: &Interface) -> String {
    format!("interface add {name} {}", lines(interface).join(" "))
}
