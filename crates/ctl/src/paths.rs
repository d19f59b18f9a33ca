//! Paths as they are typed, and shown.

use lsr_model::{NextHop, Path, TtlModel};

use crate::terms::{Stack, Word};
use crate::{Args, Result};

type Paths = Box<[Path]>;

/// The paths and the backup paths of a command.
pub(crate) fn read(args: &Args) -> Result<(Paths, Paths)> {
    let (mut paths, mut backup) = (Vec::new(), Vec::new());
    for phrase in args.phrases("PATH") {
        if args.has_before("backup", &phrase) { &mut backup } else { &mut paths }.push(read_one(&phrase)?);
    }
    Ok((paths.into(), backup.into()))
}

fn read_one(args: &Args) -> Result<Path> {
    let given = (args.get("dev")?, args.get("via")?, args.has("upstream"), args.get("tunnel")?, args.has("local"));
    let next_hop = match given {
        (Some(interface), Some(via), false, None, false) => NextHop::Neighbor { interface, via },
        (Some(interface), None, true, None, false) => NextHop::Lan { interface },
        (Some(interface), None, false, None, false) => NextHop::Attached { interface },
        (None, None, false, Some(tunnel), false) => NextHop::Tunnel(tunnel),
        (None, None, false, None, true) => NextHop::Local,
        (None, _, _, None, false) if given.1.is_some() || given.2 => {
            return Err(args.error("this path needs dev INTERFACE"));
        }
        _ => {
            return Err(args.error(
                "this path does not say where to send\n\
                 expected one of: via ADDRESS dev INTERFACE, dev INTERFACE upstream, dev INTERFACE, tunnel TUNNEL, local",
            ));
        }
    };
    Ok(Path {
        next_hop,
        labels: args.get::<Stack>("LABELS")?.map(|stack| stack.0).unwrap_or_default(),
        weight: args.get("weight")?.unwrap_or(1),
        entropy_label: args.has("entropy-label"),
    })
}

pub(crate) fn read_ttl_model(args: &Args) -> Result<TtlModel> {
    Ok(args.word("ttl-model")?.unwrap_or_default())
}

/// What a path does with its labels.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Operation {
    Swap,
    Push,
}

/// One line for each path. Joined, they read back as the same paths.
pub(crate) fn lines(paths: &[Path], backup: &[Path], operation: Operation) -> Vec<String> {
    let lead = if paths.len() > 1 { "nexthop " } else { "" };
    let all = paths.iter().map(|path| (lead, path)).chain(backup.iter().map(|path| ("backup ", path)));
    all.map(|(lead, path)| format!("{lead}{}", text(path, operation))).collect()
}

pub(crate) fn text(path: &Path, operation: Operation) -> String {
    let labels = match (path.labels.is_empty(), operation) {
        (false, Operation::Swap) => format!("as {} ", Stack(path.labels.clone())),
        (false, Operation::Push) => format!("encap mpls {} ", Stack(path.labels.clone())),
        (true, Operation::Swap) if path.next_hop != NextHop::Local => "pop ".into(),
        (true, _) => String::new(),
    };
    let next_hop = match &path.next_hop {
        NextHop::Neighbor { interface, via } => format!("via {via} dev {interface}"),
        NextHop::Lan { interface } => format!("dev {interface} upstream"),
        NextHop::Attached { interface } => format!("dev {interface}"),
        NextHop::Tunnel(name) => format!("tunnel {name}"),
        NextHop::Local => "local".into(),
    };
    let weight = if path.weight == 1 { String::new() } else { format!(" weight {}", path.weight) };
    format!("{labels}{next_hop}{weight}{}", if path.entropy_label { " entropy-label" } else { "" })
}

/// Puts `options` at the end of the last line.
pub(crate) fn with_options(mut lines: Vec<String>, options: impl IntoIterator<Item = Option<String>>) -> Vec<String> {
    if let Some(last) = lines.last_mut() {
        options.into_iter().flatten().for_each(|option| last.extend([" ", &option]));
    }
    lines
}

pub(crate) fn ttl_model_option(model: TtlModel) -> Option<String> {
    (model != TtlModel::Uniform).then(|| format!("ttl-model {}", Word(model)))
}
