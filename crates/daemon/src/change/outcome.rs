//! What a change would add, change and remove.

use lsr_model::Change;
use lsr_model::api::{Difference, Outcome, SHOWN_DIFFERENCES};
use serde_json::Value;

use super::Turn;
use crate::delta::Delta;

impl Turn {
    pub(super) async fn outcome(&self, delta: &Delta) -> Outcome {
        let inverse = self.inverse(delta).await;
        let mut outcome = Outcome::default();
        let mut count = |was: bool, is: bool, difference: &dyn Fn() -> Difference| {
            *match (was, is) {
                (false, _) => &mut outcome.added,
                (true, true) => &mut outcome.changed,
                (true, false) => &mut outcome.removed,
            } += 1;
            if outcome.differences.len() < SHOWN_DIFFERENCES {
                outcome.differences.push(difference());
            }
        };
        for ((section, after), before) in delta.settings.iter().zip(inverse.settings.values()) {
            let given = |value: &Value| (!value.is_null()).then(|| value.clone());
            let difference = || Difference {
                section: section.clone(),
                key: String::new(),
                before: given(before),
                after: given(after),
            };
            count(!before.is_null(), !after.is_null(), &difference);
        }
        for (after, before) in delta.changes.iter().zip(&inverse.changes).filter(|(after, before)| after != before) {
            count(!before.is_deletion(), !after.is_deletion(), &|| {
                let (key, before, after) = (after.key(), entry_json(before), entry_json(after));
                Difference { section: key.section().into(), key: key.to_string(), before, after }
            });
        }
        outcome
    }
}

/// The entry that `change` sets, as the file has it.
fn entry_json(change: &Change) -> Option<Value> {
    match change {
        Change::SetInterface(_, interface) => serde_json::to_value(interface).ok(),
        Change::SetNeighbor(neighbor) => serde_json::to_value(neighbor).ok(),
        Change::SetTunnel(_, tunnel) => serde_json::to_value(tunnel).ok(),
        Change::SetRoute(route) => serde_json::to_value(route).ok(),
        Change::SetIlm(entry) => serde_json::to_value(entry).ok(),
        _ => None,
    }
}
