//! What a change did, or would do.

use lsr_model::api::{Difference, Outcome};
use serde::Deserialize;
use serde_json::Value;

use super::{ilm, interface, neighbor, route, tunnel};
use crate::layout::lay_out_line;
use crate::output::remark;
use crate::{Output, Result, Session};

#[derive(Clone, Copy)]
pub(crate) struct Report {
    dry_run: bool,
    confirm_within: Option<u32>,
    /// Whether to count the changes. One command that worked says nothing.
    summary: bool,
}

impl Report {
    /// For one command.
    pub(crate) fn quiet(session: &Session) -> Self {
        Self { dry_run: session.dry_run, confirm_within: session.confirm_within, summary: false }
    }

    /// For a file.
    pub(crate) fn counting(session: &Session) -> Self {
        Self { summary: true, ..Self::quiet(session) }
    }

    pub(crate) fn print(self, outcome: &Outcome, out: &mut Output) -> Result {
        let Outcome { added, changed, removed, differences, restart, warnings } = outcome;
        let total = added + changed + removed;
        if self.dry_run {
            for difference in differences {
                for (sign, value) in [('-', &difference.before), ('+', &difference.after)] {
                    value.iter().try_for_each(|value| out.line(format!("{sign} {}", describe(difference, value))))?;
                }
            }
            if total > differences.len() {
                out.line(format!("and {} more", total - differences.len()))?;
            }
        }
        match (total, self.dry_run) {
            (0, _) if self.summary || self.dry_run => out.line("no change")?,
            (_, true) => out.line(format!("would add {added}, change {changed}, remove {removed}"))?,
            _ if self.summary => out.line(format!("added {added}, changed {changed}, removed {removed}"))?,
            _ => {}
        }
        restart.iter().try_for_each(|wish| out.line(format!("needs a restart: {}: {}", wish.path, wish.cause)))?;
        out.flush()?;
        warnings.iter().for_each(|warning| remark(format!("warning: {warning}")));
        if let Some(seconds) = self.confirm_within.filter(|_| !self.dry_run) {
            remark(format!("this is rolled back in {seconds} s unless you run: lsrctl commit confirm"));
        }
        Ok(())
    }
}

/// A table's entry as the command that adds it, and anything else as JSON.
fn describe(Difference { section, key, .. }: &Difference, value: &Value) -> String {
    let command = || match section.as_str() {
        "ilm" => Some(ilm::command(&Deserialize::deserialize(value).ok()?)),
        "routes" => Some(route::command(&Deserialize::deserialize(value).ok()?)),
        "neighbors" => Some(neighbor::command(&Deserialize::deserialize(value).ok()?)),
        "tunnels" => Some(tunnel::command(&key.parse().ok()?, &Deserialize::deserialize(value).ok()?)),
        "interfaces" => Some(interface::command(&key.parse().ok()?, &Deserialize::deserialize(value).ok()?)),
        _ => None,
    };
    command()
        .unwrap_or_else(|| format!("{}: {}", format!("{section} {key}").trim_end(), lay_out_line(&value.to_string())))
}
