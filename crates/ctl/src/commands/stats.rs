use lsr_model::PortStats;
use lsr_model::api::{NoParams, Stats, StatsGet};

use crate::table::or_dash;
use crate::{Args, Command, Output, Result, Session, Table, Topic};

pub(super) const TOPIC: Topic = Topic {
    title: "Counters",
    commands: &[
        Command::run(
            "stats [show] [interfaces | drops | workers | ports] [all]",
            "Show the counters since the router started. With all, also the drop reasons that are at zero.",
            show,
        ),
        Command::run(
            "top [interval SECONDS] [count NUMBER]",
            "Show live rates, worker load, drops by reason and the busiest labels; q ends it. \
             With count, or without a terminal, print one display after the other.",
            super::top::run,
        ),
    ],
    terms: &[],
};

fn show(args: &Args, session: &mut Session) -> Result {
    session.show::<StatsGet>(&NoParams {}, |stats, out| {
        let all = args.has("all");
        match () {
            () if args.has("interfaces") => out.table(interfaces(&stats)),
            () if args.has("drops") => drops(&stats, all, out),
            () if args.has("workers") => out.table(workers(&stats)),
            () if args.has("ports") => out.table(ports(&stats)),
            () => {
                out.table(interfaces(&stats))?;
                out.line("")?;
                out.table(workers(&stats))?;
                out.line("")?;
                drops(&stats, all, out)
            }
        }
    })
}

fn interfaces(stats: &Stats) -> Table {
    let mut table = Table::new(&["INTERFACE", ">RX PACKETS", ">RX BYTES", ">TX PACKETS", ">TX BYTES"]);
    for (name, counted) in &stats.interfaces {
        table.row(&[name, &counted.rx_packets, &counted.rx_bytes, &counted.tx_packets, &counted.tx_bytes]);
    }
    table
}

fn workers(stats: &Stats) -> Table {
    let mut table = Table::new(&["WORKER", ">CPU", ">PACKETS", ">BUSY", "STATE"]);
    for (index, worker) in stats.workers.iter().enumerate() {
        let (busy, state) =
            (format!("{:.3}s", worker.busy_seconds), if worker.stalled { "stalled" } else { "running" });
        table.row(&[&index, &or_dash(worker.lcore), &worker.packets, &busy, &state]);
    }
    table
}

fn drops(stats: &Stats, all: bool, out: &mut Output) -> Result {
    let mut table = Table::new(&["DROPPED FOR", ">PACKETS", "MEANING"]);
    for (reason, count) in stats.drops.iter().filter(|(_, count)| all || **count > 0) {
        table.row(&[reason, count, &reason.meaning()]);
    }
    if table.pending_rows() > 1 { out.table(table) } else { out.line("no drops") }
}

fn ports(stats: &Stats) -> Table {
    let mut table = Table::new(&[
        "DEVICE",
        ">RX PACKETS",
        ">MISSED",
        ">NO BUFFER",
        ">RX ERRORS",
        ">TX PACKETS",
        ">TX ERRORS",
        "RX BY QUEUE",
    ]);
    for (device, port) in &stats.ports {
        let queues = port.queues.iter().map(|queue| format!("{} to worker {}", queue.rx_packets, queue.worker));
        let PortStats { rx_packets, rx_missed, rx_no_buffer, rx_errors, tx_packets, tx_errors, .. } = port;
        table.row_with_lines(&[device, rx_packets, rx_missed, rx_no_buffer, rx_errors, tx_packets, tx_errors], queues);
    }
    table
}
