use lsr_model::api::{RouteList, RouteQuery, RouteStatus};
use lsr_model::observe::{Destination, RouteMatch};
use lsr_model::{Change, Route};

use super::ensure_found;
use crate::paths::{self, Operation};
use crate::terms::Prefix;
use crate::{Args, Command, Result, Session, Table, Topic};

pub(super) const TOPIC: Topic = Topic {
    title: "Routes",
    commands: &[
        Command::edit(
            "route add PREFIX (PATHS | replicate PATHS | drop) [ttl-model MODEL] [traffic-class NUMBER]",
            "Add or replace a route, which may push labels.",
            |args, edits| edits.push(Change::SetRoute(read(args)?)),
        ),
        Command::edit("route delete PREFIX", "Remove a route.", |args, edits| {
            edits.push(Change::DeleteRoute(args.need::<Prefix>("PREFIX")?.0))
        }),
        Command::run("route show [PREFIX] [owner OWNER] [state STATE]", "List the routes of every owner.", show),
        Command::run("route get ADDRESS", "Show the route that a packet for this address takes.", get),
    ],
    terms: &[],
};

fn read(args: &Args) -> Result<Route> {
    let (paths, backup) = paths::read(args)?;
    let route = Route {
        prefix: args.need::<Prefix>("PREFIX")?.0,
        paths,
        backup,
        ttl_model: paths::read_ttl_model(args)?,
        traffic_class: args.get("traffic-class")?,
        replicate: args.has("replicate"),
        drop: args.has("drop"),
    };
    route.validate()?;
    Ok(route)
}

fn show(args: &Args, session: &mut Session) -> Result {
    let prefix = args.get::<Prefix>("PREFIX")?.map(|prefix| prefix.0);
    let query = RouteQuery { prefix, owner: args.word("owner")?, state: args.word("state")?, ..RouteQuery::default() };
    let count = session.list::<RouteList, _>(&query, HEADINGS, row)?;
    ensure_found(count, prefix.map(|prefix| format!("route for exactly {prefix}: try route get {}", prefix.addr())))
}

fn get(args: &Args, session: &mut Session) -> Result {
    let address = args.need("ADDRESS")?;
    let count = session.list::<RouteMatch, _>(&Destination { address }, HEADINGS, row)?;
    ensure_found(count, Some(format!("route to {address}")))
}

const HEADINGS: &[&str] = &["PREFIX", "OWNER", "STATE", "PATHS"];

fn row(RouteStatus { route, owner, state }: RouteStatus, table: &mut Table) {
    table.row_with_lines(&[&route.prefix, &owner, &state], action_lines(&route));
}

fn action_lines(route: &Route) -> Vec<String> {
    let mut lines = paths::lines(&route.paths, &route.backup, Operation::Push);
    if route.drop || route.replicate {
        lines.insert(0, if route.drop { "drop" } else { "replicate" }.into());
    }
    let class = route.traffic_class.map(|class| format!("traffic-class {class}"));
    paths::with_options(lines, [paths::ttl_model_option(route.ttl_model), class])
}

/// The command that adds `route`.
pub(super) fn command(route: &Route) -> String {
    format!("route add {} {}", route.prefix, action_lines(route).join(" "))
}
