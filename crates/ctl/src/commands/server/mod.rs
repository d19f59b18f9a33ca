//! The commands that look at this server, and need no router.

mod doctor;
mod init;
mod machine;
#[cfg(test)]
mod tests;

use crate::{Command, Topic};

/// Where the package's service looks for it.
const CONFIG_FILE: &str = "/etc/lsr/lsr.json";

pub(super) const TOPIC: Topic = Topic {
    title: "This server",
    commands: &[
        Command::run(
            "doctor [FILE]",
            "Check hugepages, IOMMU groups, drivers, NUMA placement, isolation and governors for a configuration, \
             by default /etc/lsr/lsr.json, and print the fix for each finding.",
            doctor::run,
        ),
        Command::run(
            "init [FILE] [force]",
            "Write a first configuration, by default /etc/lsr/lsr.json, for the NICs that were given to the router. \
             With force, replace one that is there.",
            init::run,
        ),
    ],
    terms: &[],
};
