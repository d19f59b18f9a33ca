//! `top`: the counters' rates, live.

use std::io::{self, IsTerminal};
use std::time::Duration;

use lsr_model::api::{NoParams, Stats, StatsGet};
use lsr_model::observe::{BusiestParams, IlmBusiest, IlmRate, MOST_BUSIEST};

use super::ilm::action_lines;
use crate::screen::Screen;
use crate::table::{age, or_dash, si};
use crate::terms::Seconds;
use crate::{Args, Result, Session, Table};

pub(super) fn run(args: &Args, session: &mut Session) -> Result {
    let interval = args.get::<Seconds>("interval")?.map_or(Duration::from_secs(1), |seconds| seconds.0);
    let count = args.get::<u64>("count")?;
    let mut before = session.call::<StatsGet>(&NoParams {})?;
    let screen = if count.is_none() && !session.json && io::stdout().is_terminal() { Screen::open() } else { None };
    let mut sections = render(&before, &before, &[]);
    for _ in 0..count.unwrap_or(u64::MAX) {
        let limit = screen.as_ref().map_or(10, |screen| screen.rows().min(MOST_BUSIEST));
        let params = BusiestParams { seconds: interval.as_secs_f64(), limit };
        let busiest = match &screen {
            Some(screen) => {
                screen.draw(&fit(&sections, screen.rows()))?;
                match session.call_unless::<IlmBusiest>(&params, || screen.wants_to_quit())? {
                    Some(busiest) => busiest,
                    None => break,
                }
            }
            None => session.follow::<IlmBusiest, ()>(&params, |(), _| Ok(()))?,
        };
        let now = session.call::<StatsGet>(&NoParams {})?;
        sections = render(&before, &now, &busiest.entries);
        if session.json {
            session.out.json_line(&serde_json::json!({ "stats": now, "busiest": busiest.entries }))?;
        } else if screen.is_none() {
            fit(&sections, usize::MAX).iter().try_for_each(|line| session.out.line(line))?;
        }
        session.out.flush()?;
        before = now;
    }
    Ok(())
}

/// The parts of the display, each under its heading and with its busiest rows first.
fn render(before: &Stats, now: &Stats, busiest: &[IlmRate]) -> Vec<Vec<String>> {
    let seconds = (now.uptime_seconds - before.uptime_seconds).max(1e-9);
    let rate = |now: u64, before: u64| now.saturating_sub(before) as f64 / seconds;
    let by_rate = |rows: &mut Vec<(f64, Vec<String>)>, headings: &[&str]| {
        rows.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut table = Table::new(headings);
        rows.drain(..).for_each(|(_, cells)| table.push(cells.into_iter()));
        table.take_lines()
    };
    let mut rows = Vec::new();

    for (name, new) in &now.interfaces {
        let old = before.interfaces.get(name).unwrap_or(new);
        let (rx, tx) = (rate(new.rx_packets, old.rx_packets), rate(new.tx_packets, old.tx_packets));
        let (rx_bits, tx_bits) = (8.0 * rate(new.rx_bytes, old.rx_bytes), 8.0 * rate(new.tx_bytes, old.tx_bytes));
        // By order of magnitude, so that rows of like rates keep their places.
        rows.push(((rx + tx).log10().floor(), vec![name.to_string(), si(rx), si(rx_bits), si(tx), si(tx_bits)]));
    }
    let interfaces = by_rate(&mut rows, &["INTERFACE", ">RX PKT/S", ">RX BIT/S", ">TX PKT/S", ">TX BIT/S"]);

    for (index, (new, old)) in now.workers.iter().zip(&before.workers).enumerate() {
        let load = ((new.busy_seconds - old.busy_seconds) / seconds).clamp(0.0, 1.0);
        let bar = format!("[{:20}] {:3.0}%", "#".repeat((load * 20.0).round() as usize), load * 100.0);
        let bar = if new.stalled { "stalled".into() } else { bar };
        rows.push((0.0, vec![index.to_string(), or_dash(new.lcore), si(rate(new.packets, old.packets)), bar]));
    }
    let workers = by_rate(&mut rows, &["WORKER", ">CPU", ">PKT/S", "LOAD"]);

    for (reason, &total) in now.drops.iter().filter(|(_, total)| **total > 0) {
        let dropped = rate(total, before.drops.get(reason).copied().unwrap_or(total));
        rows.push((dropped, vec![reason.to_string(), si(dropped), total.to_string()]));
    }
    let drops = by_rate(&mut rows, &["DROPPED FOR", ">PKT/S", ">TOTAL"]);

    for IlmRate { entry, packets_per_second, bits_per_second } in busiest {
        let (packets, bits, action) = (si(*packets_per_second), si(*bits_per_second), action_lines(entry).join(" "));
        rows.push((*packets_per_second, vec![entry.label.to_string(), entry.space.to_string(), packets, bits, action]));
    }
    let labels = by_rate(&mut rows, &[">LABEL", "SPACE", ">PKT/S", ">BIT/S", "ACTION"]);

    let (uptime, tables) = (age(now.uptime_seconds as u64), &now.tables);
    let title = format!(
        "up {uptime}; {} labels, {} routes, {} neighbors, {} tunnels",
        tables.ilm, tables.routes, tables.neighbors, tables.tunnels
    );
    vec![vec![title], interfaces, workers, drops, labels]
}

/// Shortens the longest sections until all fit. A heading is marked by the empty line before it.
fn fit(sections: &[Vec<String>], rows: usize) -> Vec<String> {
    let height = |most: usize| sections.iter().map(|section| section.len().min(most) + 1).sum::<usize>() - 1;
    let longest = sections.iter().map(Vec::len).max().unwrap_or(0);
    let most = (2..=longest).rev().find(|&most| height(most) <= rows).unwrap_or(2);
    let shown = sections.iter().flat_map(|section| section.iter().take(most).cloned().chain([String::new()]));
    shown.take(rows).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_section_leaves_room_for_the_others() {
        let section = |name: &str, length: usize| (0..length).map(|row| format!("{name}{row}")).collect::<Vec<_>>();
        assert_eq!(fit(&[section("a", 4096), section("b", 2)], 7), ["a0", "a1", "a2", "a3", "", "b0", "b1"]);
    }
}
