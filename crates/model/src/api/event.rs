use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Done;
use crate::text::display_as_json;

crate::methods! {
    /// Sends an `event` notification on this connection for each event from now on.
    EventsSubscribe = "events.subscribe": Subscription => Done;
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Subscription {
    /// Every kind if left out or empty.
    pub kinds: Vec<EventKind>,
}

/// Something that happened: the parameters of an `event` notification.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Event {
    /// Seconds since 1970.
    pub time: f64,
    pub kind: EventKind,
    /// What it happened to: an interface, a neighbor, an LSP.
    pub subject: String,
    /// One word for what the subject is now, such as `up` or `down`.
    pub state: String,
    /// Why, for people.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub detail: String,
}

impl Event {
    /// The method of the notification.
    pub const NOTIFICATION: &str = "event";
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum EventKind {
    /// An interface's link went up or down.
    Link,
    /// A neighbor's MAC address was learnt, set or lost.
    Neighbor,
    /// A protocol's session or adjacency changed state.
    Session,
    Lsp,
    /// A self-test found a fault, or found it gone.
    Selftest,
    /// A configuration was applied or refused, or a commit confirmed or rolled back.
    Config,
    /// A forwarding thread stalled or runs again, or a ring or pool began or ceased to lose packets.
    Dataplane,
    /// This client read too slowly and missed events. It is sent whatever the subscription.
    Lost,
}

display_as_json!(EventKind);
