use std::net::Ipv4Addr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{LsaStatus, OspfNeighbor, OspfRoute, OspfStatus};
use crate::api::{Entries, NoParams, Page};

crate::methods! {
    /// Shows OSPF's interfaces and counters.
    OspfGetStatus = "ospf.status": NoParams => OspfStatus;
    /// Lists the OSPF neighbors, and the routers whose packets are refused.
    OspfNeighbors = "ospf.neighbors": NoParams => Entries<OspfNeighbor>;
    /// Lists the link state database, by type, advertising router and ID.
    OspfDatabase = "ospf.database": LsaQuery => Page<LsaStatus>;
    /// Lists the routes that OSPF has calculated, by prefix.
    OspfRoutes = "ospf.routes": OspfRouteQuery => Page<OspfRoute>;
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LsaQuery {
    pub r#type: Option<u8>,
    /// Only this advertising router's.
    pub router: Option<Ipv4Addr>,
    pub limit: Option<usize>,
    pub cursor: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct OspfRouteQuery {
    pub limit: Option<usize>,
    pub cursor: Option<String>,
}
