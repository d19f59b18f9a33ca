use std::collections::BTreeSet;
use std::path::PathBuf;

use lsr_model::Config;
use serde::Serialize;

use super::CONFIG_FILE;
use super::machine::{Cpus, Machine, PciDevice, Profile, VFIO, cpu_list};
use crate::terms::Word;
use crate::{Args, Error, Result, Session, Table, commands::config};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Verdict {
    Ok,
    /// The router runs, but slower or less evenly than it could.
    Warning,
    /// The router does not start.
    Problem,
}

#[derive(Debug, Serialize)]
pub(super) struct Finding {
    pub verdict: Verdict,
    pub check: &'static str,
    pub finding: String,
    pub fix: Option<String>,
}

pub(super) fn run(args: &Args, session: &mut Session) -> Result {
    let path = args.get("FILE")?.or(Some(PathBuf::from(CONFIG_FILE)).filter(|path| path.try_exists().unwrap_or(true)));
    let config = path.map(|path| config::read(&path)).transpose()?.map(|(config, _)| config);
    let findings = examine(&Machine { root: "/".into() }, config.as_ref());
    if session.json {
        session.out.json(&serde_json::json!({ "findings": findings }))?;
    } else {
        let mut table = Table::new(&["VERDICT", "CHECK", "FINDING"]);
        for Finding { verdict, check, finding, fix } in &findings {
            let lines = [finding.clone()].into_iter().chain(fix.iter().map(|fix| format!("fix: {fix}")));
            table.row_with_lines(&[&Word(verdict), check], lines);
        }
        session.out.table(table)?;
    }
    Error::unless(findings.iter().all(|finding| finding.verdict != Verdict::Problem))
}

pub(super) fn examine(machine: &Machine, config: Option<&Config>) -> Vec<Finding> {
    let mut doctor = Doctor { machine, nics: Vec::new(), findings: Vec::new() };
    doctor.find_nics(config);
    doctor.check_hugepages(config);
    doctor.check_nics();
    if let Some(config) = config {
        doctor.check_workers(config);
    }
    doctor.findings
}

struct Doctor<'a> {
    machine: &'a Machine,
    nics: Vec<PciDevice>,
    findings: Vec<Finding>,
}

impl Doctor<'_> {
    fn note(&mut self, check: &'static str, finding: String, fault: Option<(Verdict, String)>) {
        let (verdict, fix) = fault.unzip();
        self.findings.push(Finding { verdict: verdict.unwrap_or(Verdict::Ok), check, finding, fix });
    }

    /// The command that sets this server up. It must name every NIC.
    fn setup(&self, more: &str) -> String {
        let nics: Vec<&str> = self.nics.iter().map(|nic| nic.address.as_str()).collect();
        format!("lsr-setup apply {}{more}", if nics.is_empty() { "NIC...".into() } else { nics.join(" ") })
    }

    fn find_nics(&mut self, config: Option<&Config>) {
        let Some(config) = config else {
            self.nics = self.machine.router_nics().into_iter().map(|(nic, _)| nic).collect();
            if self.nics.is_empty() {
                let fix = format!("lsr-setup show, then {}", self.setup(""));
                self.note("driver", "no NIC has been given to the router".into(), Some((Verdict::Problem, fix)));
            }
            return self.note(
                "configuration",
                format!("there is no {CONFIG_FILE}"),
                Some((Verdict::Warning, "lsrctl init".into())),
            );
        };
        let devices: BTreeSet<&str> = config.interfaces.values().map(|interface| interface.device_name()).collect();
        for address in devices.into_iter().filter(|device| device.contains(':')) {
            match self.machine.device(address) {
                Some(nic) => self.nics.push(nic),
                None => {
                    let fix = "take the address from lsr-setup show".into();
                    self.note("driver", format!("there is no PCI device {address}"), Some((Verdict::Problem, fix)));
                }
            }
        }
    }

    fn check_hugepages(&mut self, config: Option<&Config>) {
        let needed = config.is_none_or(|config| config.dpdk.hugepages.unwrap_or(!self.nics.is_empty()));
        if !needed {
            return self.note("hugepages", "this configuration needs none".into(), None);
        }
        let nodes = self.machine.numa_nodes();
        let none_at_all = nodes.iter().all(|&node| self.machine.hugepage_mebibytes(node) == 0);
        for node in nodes {
            let size = self.machine.hugepage_mebibytes(node);
            let has_nic = self.nics.iter().any(|nic| nic.numa_node == Some(node));
            let fault =
                (none_at_all || (has_nic && size == 0)).then(|| (Verdict::Problem, self.setup(" --hugepages 1024")));
            self.note("hugepages", format!("NUMA node {node} has {size} MiB"), fault);
        }
    }

    fn check_nics(&mut self) {
        let mut found = Vec::new();
        for nic @ PciDevice { address, driver, iommu_group, lanes, .. } in &self.nics {
            let needs_vfio = Profile::of(driver.as_deref()).is_none_or(|profile| profile.vfio);
            let unbound = (needs_vfio && driver.as_deref() != Some(VFIO)).then(|| (Verdict::Problem, self.setup("")));
            found.push((
                "driver",
                format!("{address} is bound to {}", driver.as_deref().unwrap_or("nothing")),
                unbound,
            ));
            let in_use = |mate: &PciDevice| ![None, Some(VFIO), Some("pci-stub")].contains(&mate.driver.as_deref());
            match (iommu_group, self.machine.group_mates(nic).into_iter().find(in_use)) {
                _ if !needs_vfio => {}
                (None, _) => {
                    let fix = format!("turn VT-d or AMD-Vi on in the firmware, run {}, and reboot", self.setup(""));
                    found.push(("iommu", format!("{address} is in no IOMMU group"), Some((Verdict::Problem, fix))));
                }
                (Some(group), Some(mate)) => {
                    let finding =
                        format!("{address} shares group {group} with {}, which the kernel uses", mate.address);
                    let fix = "give that device to the router too, or move the NIC to another slot".into();
                    found.push(("iommu", finding, Some((Verdict::Problem, fix))));
                }
                (Some(group), None) => found.push(("iommu", format!("{address} is in group {group}"), None)),
            }
            if let Some((used, most)) = lanes.filter(|&(used, most)| used > 0 && most <= 32) {
                let narrow =
                    (used < most).then(|| (Verdict::Warning, format!("move the NIC to a slot with {most} lanes")));
                found.push(("pcie", format!("{address} uses {used} of its {most} lanes"), narrow));
            }
        }
        found.into_iter().for_each(|(check, finding, fault)| self.note(check, finding, fault));
    }

    fn check_workers(&mut self, config: &Config) {
        let machine = self.machine;
        let Some(workers) = config.dpdk.workers.as_ref().map(|workers| workers.iter().copied().collect::<Cpus>())
        else {
            let fix = "for full speed, give dpdk.workers CPUs of their own".into();
            return self.note(
                "workers",
                "the workers share their CPUs and sleep when idle".into(),
                Some((Verdict::Warning, fix)),
            );
        };
        let (all, online) = (cpu_list(&workers), machine.online_cpus());
        if !workers.is_subset(&online) {
            let fix = format!("choose dpdk.workers from {}", cpu_list(&online));
            return self.note(
                "workers",
                format!("CPUs {} are not online", cpu_list(&(&workers - &online))),
                Some((Verdict::Problem, fix)),
            );
        }
        let near: Cpus =
            self.nics.iter().filter_map(|nic| nic.numa_node).flat_map(|node| machine.cpus_of_node(node)).collect();
        let isolate = format!("{}, and reboot", self.setup(&format!(" --isolate {all}")));
        let mut judge = |check, astray: Cpus, [good, bad]: [&str; 2], fix: String| match astray.is_empty() {
            true => self.note(check, format!("CPUs {all} {good}"), None),
            false => self.note(check, format!("CPUs {} {bad}", cpu_list(&astray)), Some((Verdict::Warning, fix))),
        };
        let those = |astray: &dyn Fn(u16) -> bool| workers.iter().copied().filter(|&cpu| astray(cpu)).collect();
        if !near.is_empty() {
            let fix = format!("choose dpdk.workers from {}", cpu_list(&near));
            judge("numa", &workers - &near, ["are on a NIC's NUMA node", "are not on a NIC's NUMA node"], fix);
        }
        let shared = those(&|cpu| !machine.siblings(cpu).is_disjoint(&workers));
        judge(
            "cores",
            shared,
            ["are on separate cores", "share cores"],
            "keep one CPU of each core in dpdk.workers".into(),
        );
        judge("isolation", &workers - &machine.isolated_cpus(), ["are isolated", "are not isolated"], isolate);
        let slow: Cpus = those(&|cpu| machine.governor(cpu).is_some_and(|governor| governor != "performance"));
        let fix = format!("cpupower -c {} frequency-set -g performance", cpu_list(&slow));
        judge("governor", slow, ["are not slowed by a governor", "have a governor that saves power"], fix);
    }
}
