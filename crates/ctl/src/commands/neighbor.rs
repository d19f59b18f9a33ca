use lsr_model::api::{NeighborList, NeighborQuery, NeighborStatus};
use lsr_model::{Change, Neighbor, NeighborKey};

use crate::table::or_dash;
use crate::{Args, Command, Edits, Result, Session, Topic};

pub(super) const TOPIC: Topic = Topic {
    title: "Neighbors",
    commands: &[
        Command::edit("neighbor add ADDRESS (dev INTERFACE) (lladdr MAC)", "Add or replace a static neighbor.", add),
        Command::edit("neighbor delete ADDRESS dev INTERFACE", "Remove a static neighbor.", |args, edits| {
            edits.push(Change::DeleteNeighbor(NeighborKey {
                interface: args.need("dev")?,
                address: args.need("ADDRESS")?,
            }))
        }),
        Command::run("neighbor show [dev INTERFACE]", "List the neighbors: static, learnt and waited for.", show),
    ],
    terms: &[],
};

fn add(args: &Args, edits: &mut Edits) -> Result {
    let neighbor = Neighbor { interface: args.need("dev")?, address: args.need("ADDRESS")?, mac: args.need("lladdr")? };
    neighbor.validate()?;
    edits.push(Change::SetNeighbor(neighbor))
}

fn show(args: &Args, session: &mut Session) -> Result {
    let query = NeighborQuery { interface: args.get("dev")?, ..NeighborQuery::default() };
    session.list::<NeighborList, _>(&query, &["ADDRESS", "DEV", "LLADDR", "OWNER", "STATE"], |status, table| {
        let NeighborStatus { interface, address, mac, owner, state } = status;
        table.row(&[&address, &interface, &or_dash(mac), &or_dash(owner), &state]);
    })?;
    Ok(())
}

/// The command that adds `neighbor`.
pub(super) fn command(Neighbor { interface, address, mac }: &Neighbor) -> String {
    format!("neighbor add {address} dev {interface} lladdr {mac}")
}
