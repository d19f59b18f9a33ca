use std::net::Ipv4Addr;

use lsr_model::api::NoParams;
use lsr_model::ospf::{
    LsaBody, LsaQuery, LsaStatus, OspfDatabase, OspfGetStatus, OspfNeighbor, OspfNeighbors, OspfRoute, OspfRouteQuery,
    OspfRoutes, OspfStatus,
};

use super::te::describe_link;
use crate::grammar::{Suggest, Term};
use crate::table::{age, or_dash};
use crate::terms::words;
use crate::{Args, Command, Output, Result, Session, Table, Topic};

pub(super) const TOPIC: Topic = Topic {
    title: "OSPF",
    commands: &[
        Command::run("ospf show", "Show OSPF's interfaces and counters.", |_, session| {
            session.show::<OspfGetStatus>(&NoParams {}, print_status)
        }),
        Command::run("ospf neighbor show", "List the OSPF neighbors, and why any is stuck.", neighbors),
        Command::run(
            "ospf database show [type LSA-TYPE] [router ROUTER] [detail]",
            "List the link state database.",
            database,
        ),
        Command::run("ospf route show", "List the routes that OSPF has calculated.", routes),
    ],
    terms: &[
        super::te::ROUTER,
        Term::value::<LsaType>("LSA-TYPE", "a number, or a name such as router, network, external or opaque-area")
            .suggesting(Suggest::Words(|| LSA_TYPES.iter().flat_map(|(_, name)| words(name)).collect())),
    ],
};

const LSA_TYPES: [(u8, &str); 8] = [
    (1, "router"),
    (2, "network"),
    (3, "summary"),
    (4, "asbr-summary"),
    (5, "external"),
    (9, "opaque-link"),
    (10, "opaque-area"),
    (11, "opaque-as"),
];

struct LsaType(u8);

impl std::str::FromStr for LsaType {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = LSA_TYPES.iter().find(|(number, name)| *name == text || text.parse() == Ok(*number));
        known.map(|(number, _)| Self(*number)).ok_or_else(|| format!("{text:?} is not a type of LSA"))
    }
}

fn print_status(status: OspfStatus, out: &mut Output) -> Result {
    let counters = &status.counters;
    let mut pairs = Table::pairs();
    pairs.row(&[&"router ID", &status.router_id]);
    pairs.row(&[&"area", &status.area]);
    pairs.row(&[&"stub router", &if status.stub_router { "yes" } else { "no" }]);
    pairs.row(&[&"LSAs", &status.lsas]);
    pairs.row(&[&"routes", &status.routes]);
    pairs.row(&[&"SPF runs", &counters.spf_runs]);
    pairs.row(&[&"packets received", &counters.packets_received]);
    pairs.row(&[&"packets sent", &counters.packets_sent]);
    pairs.row(&[&"LSAs originated", &counters.lsas_originated]);
    pairs.row(&[&"LSAs retransmitted", &counters.lsas_retransmitted]);
    for (reason, count) in &counters.drops {
        pairs.row(&[&format!("dropped: {reason}"), count]);
    }
    out.table(pairs)?;
    out.line("")?;
    let mut table = Table::new(&["DEV", "ADDRESS", "STATE", ">COST", "DR", "BACKUP", "AUTH", ">NEIGHBORS", ">FULL"]);
    for interface in status.interfaces {
        table.row(&[
            &interface.name,
            &or_dash(interface.address),
            &interface.state,
            &interface.cost,
            &or_dash(interface.dr),
            &or_dash(interface.backup),
            &or_dash(interface.authentication),
            &interface.neighbors,
            &interface.full,
        ]);
    }
    out.table(table)
}

fn neighbors(_: &Args, session: &mut Session) -> Result {
    let headings = ["ROUTER", "ADDRESS", "DEV", "STATE", "ROLE", ">FOR", ">UNACKED", "PROBLEM"];
    session.list::<OspfNeighbors, _>(&NoParams {}, &headings, |neighbor: OspfNeighbor, table| {
        let OspfNeighbor { interface, router_id, address, state, role, seconds, unacknowledged, problem, .. } =
            neighbor;
        let (role, since, problem) = (or_dash(role), age(seconds), or_dash(problem));
        table.row(&[&router_id, &address, &interface, &state, &role, &since, &unacknowledged, &problem]);
    })?;
    Ok(())
}

fn database(args: &Args, session: &mut Session) -> Result {
    let r#type = args.get::<LsaType>("type")?.map(|kind| kind.0);
    let query = LsaQuery { r#type, router: args.get("router")?, ..LsaQuery::default() };
    let headings = ["TYPE", "ID", "ROUTER", ">AGE", "SEQUENCE", "CHECKSUM", "CONTENTS"];
    session.list::<OspfDatabase, _>(&query, &headings, |lsa: LsaStatus, table| {
        let name = LSA_TYPES.iter().find(|(number, _)| *number == lsa.r#type).map(|(_, name)| name);
        let (sequence, checksum) = (format!("{:#010x}", lsa.sequence), format!("{:#06x}", lsa.checksum));
        let lines = contents(&lsa).into_iter().take(if args.has("detail") { usize::MAX } else { 1 });
        table.row_with_lines(&[&or_dash(name), &lsa.id, &lsa.router, &lsa.age, &sequence, &checksum], lines);
    })?;
    Ok(())
}

/// A summary, and then the details.
fn contents(lsa: &LsaStatus) -> Vec<String> {
    let prefix = |mask: Ipv4Addr| format!("{}/{}", lsa.id & mask, u32::from(mask).leading_ones());
    let mut lines = Vec::new();
    match &lsa.body {
        LsaBody::Router(router) => {
            let roles = [(router.area_border, ", area border"), (router.as_boundary, ", AS boundary")];
            let roles: String = roles.into_iter().filter_map(|(has, role)| has.then_some(role)).collect();
            lines.push(format!("links {}{roles}", router.links.len()));
            lines.extend(router.links.iter().map(|l| format!("{} {} {} metric {}", l.kind, l.id, l.data, l.metric)));
        }
        LsaBody::Network(network) => {
            lines.push(format!("{}, routers {}", prefix(network.mask), network.routers.len()));
            lines.extend(network.routers.iter().map(Ipv4Addr::to_string));
        }
        LsaBody::Summary(summary) if lsa.r#type == 4 => lines.push(format!("metric {}", summary.metric)),
        LsaBody::Summary(summary) => lines.push(format!("{} metric {}", prefix(summary.mask), summary.metric)),
        LsaBody::External(external) => {
            let kind = if external.type_2 { 2 } else { 1 };
            lines.push(format!("{} type {kind} metric {}", prefix(external.mask), external.metric));
            lines.push(format!("forwarding address {}, tag {}", or_dash(external.forwarding_address), external.tag));
        }
        LsaBody::Te(te) => {
            if let Some(link) = &te.link {
                lines.push(format!("TE link to {} metric {}", link.to, link.metric));
                lines.extend(describe_link(link));
            }
            lines.extend(te.router_address.map(|address| format!("TE router address {address}")));
            lines.extend(
                te.link_local_id.map(|id| format!("TE link identifier {id} on {}", or_dash(lsa.interface.as_ref()))),
            );
        }
        LsaBody::Unread(hex) => lines.extend([format!("{} bytes, not read", hex.len() / 2), hex.clone()]),
    }
    if lines.is_empty() { vec!["-".into()] } else { lines }
}

fn routes(_: &Args, session: &mut Session) -> Result {
    let headings = ["PREFIX", "KIND", ">COST", ">EXTERNAL", "NEXT HOPS"];
    session.list::<OspfRoutes, _>(&OspfRouteQuery::default(), &headings, |route: OspfRoute, table| {
        let hops = route.next_hops.iter().map(|hop| match hop.via {
            Some(via) => format!("via {via} dev {}", hop.interface),
            None => format!("dev {}", hop.interface),
        });
        table.row_with_lines(&[&route.prefix, &route.kind, &route.cost, &or_dash(route.external_cost)], hops);
    })?;
    Ok(())
}
