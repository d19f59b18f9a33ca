use std::path::PathBuf;

use lsr_model::{Config, Distribution, Dpdk};

use super::CONFIG_FILE;
use super::machine::{Cpus, Machine, PciDevice, Profile, cpu_list};
use crate::commands::interface;
use crate::layout::lay_out;
use crate::output::to_json;
use crate::{Args, Error, Result, Session, Status, files};

pub(super) fn run(args: &Args, session: &mut Session) -> Result {
    let path: PathBuf = args.get("FILE")?.unwrap_or_else(|| CONFIG_FILE.into());
    let config = first_configuration(&Machine { root: "/".into() })?;
    if files::is_standard(&path) {
        return session.out.json(&config);
    }
    if path.exists() && !args.has("force") {
        return Err(Error::file(&path, "it exists already: add force to replace it"));
    }
    files::replace(&path, (lay_out(&to_json(&config)) + "\n").as_bytes())?;
    if session.json {
        return session.out.json(&config);
    }
    config
        .interfaces
        .iter()
        .try_for_each(|(name, interface)| session.out.line(format!("{name} is {}", interface.device)))?;
    config.dpdk.workers.iter().try_for_each(|cpus| session.out.line(format!("workers on CPUs {}", cpu_list(cpus))))?;
    session.out.line(format!("wrote {}; next: lsrctl doctor, then systemctl start lsr", path.display()))
}

pub(super) fn first_configuration(machine: &Machine) -> Result<Config> {
    let (nics, kernel_drivers): (Vec<_>, Vec<_>) = machine.router_nics().into_iter().unzip();
    if nics.is_empty() {
        let advice =
            "no NIC has been given to the router\nlsr-setup show lists them, and lsr-setup apply NIC... gives them";
        return Err(Error::new(Status::NotFound, advice));
    }
    let workers = workers(machine, &nics);
    let mut dpdk = Dpdk::default();
    if !workers.is_empty() {
        let mut profiles = kernel_drivers.iter().map(|driver| Profile::of(driver.as_deref()));
        let nics_spread =
            profiles.all(|profile| profile.is_some_and(|profile| profile.distribution == Distribution::Rss));
        dpdk.distribution = if nics_spread || workers.len() == 1 { Distribution::Rss } else { Distribution::Software };
        (dpdk.main_lcore, dpdk.workers) = (Some(0), Some(workers));
    }
    let interfaces = nics
        .iter()
        .enumerate()
        .map(|(index, nic)| Ok((format!("port{index}").parse()?, interface::plain(&nic.address))));
    Ok(Config { dpdk, interfaces: interfaces.collect::<Result<_>>()?, ..Config::default() })
}

/// One CPU of each isolated core, or else one core for each NIC. Cores on the NICs' nodes are preferred.
fn workers(machine: &Machine, nics: &[PciDevice]) -> Vec<u16> {
    let isolated = machine.isolated_cpus();
    let wanted = if isolated.is_empty() { nics.len() } else { isolated.len() };
    let mut free = if isolated.is_empty() { &machine.online_cpus() - &machine.siblings(0) } else { isolated };
    free.remove(&0);
    let near: Cpus = nics.iter().filter_map(|nic| nic.numa_node).flat_map(|node| machine.cpus_of_node(node)).collect();
    if !free.is_disjoint(&near) {
        free = &free & &near;
    }
    let first_of_its_core =
        |cpu: &u16| machine.siblings(*cpu).iter().all(|sibling| sibling > cpu || !free.contains(sibling));
    free.iter().copied().filter(first_of_its_core).take(wanted).collect()
}
