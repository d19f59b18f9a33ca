//! Prometheus's text format, version 0.0.4.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

/// Series of one metric. Those past it are left out, and counted.
const SERIES: usize = 8192;

pub(super) type Labels<'a> = &'a [(&'static str, &'a dyn Display)];

/// One scrape. Names get the prefix `lsr_`, and series may come in any order.
#[derive(Default)]
pub(crate) struct Metrics {
    /// The text of each metric, and how many series it has.
    families: BTreeMap<&'static str, (String, usize)>,
}

impl Metrics {
    /// `name` ends in `_total`.
    pub(crate) fn counter(&mut self, name: &'static str, help: &'static str, labels: Labels, value: u64) {
        self.add(name, help, "counter", labels, &value);
    }

    /// A counter of time.
    pub(crate) fn seconds(&mut self, name: &'static str, help: &'static str, labels: Labels, value: f64) {
        self.add(name, help, "counter", labels, &value);
    }

    pub(crate) fn gauge(&mut self, name: &'static str, help: &'static str, labels: Labels, value: f64) {
        self.add(name, help, "gauge", labels, &value);
    }

    fn add(&mut self, name: &'static str, help: &str, kind: &str, labels: Labels, value: &dyn Display) {
        let heading = || (format!("# HELP lsr_{name} {help}\n# TYPE lsr_{name} {kind}\n"), 0);
        let (text, series) = self.families.entry(name).or_insert_with(heading);
        *series += 1;
        if *series > SERIES {
            return;
        }
        let quoted = |(key, value): &(&str, &dyn Display)| {
            format!("{key}=\"{}\"", value.to_string().replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"))
        };
        let _ = match labels.iter().map(quoted).collect::<Vec<_>>().join(",") {
            none if none.is_empty() => writeln!(text, "lsr_{name} {value}"),
            labels => writeln!(text, "lsr_{name}{{{labels}}} {value}"),
        };
    }

    pub(super) fn finish(mut self) -> String {
        let left_out: usize = self.families.values().map(|(_, series)| series.saturating_sub(SERIES)).sum();
        self.gauge("metrics_left_out", "Series past the limit for one metric.", &[], left_out as f64);
        self.families.into_values().map(|(text, _)| text).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn series_are_grouped_and_a_peers_text_stays_in_its_label() {
        let mut metrics = Metrics::default();
        metrics.counter("a_total", "A.", &[("lsp", &"x\"} 1\nlsr_b\\"), ("n", &7)], 1);
        metrics.gauge("b", "B.", &[], 0.5);
        metrics.counter("a_total", "A.", &[], 2);
        let expected = "# HELP lsr_a_total A.\n# TYPE lsr_a_total counter\n\
                        lsr_a_total{lsp=\"x\\\"} 1\\nlsr_b\\\\\",n=\"7\"} 1\nlsr_a_total 2\n\
                        # HELP lsr_b B.\n# TYPE lsr_b gauge\nlsr_b 0.5\n";
        assert!(metrics.finish().starts_with(expected));
    }

    #[test]
    fn series_past_the_limit_are_counted_instead() {
        let mut metrics = Metrics::default();
        (0..SERIES + 3).for_each(|peer| metrics.gauge("up", "Up.", &[("peer", &peer)], 1.0));
        let text = metrics.finish();
        assert_eq!(text.matches("lsr_up{").count(), SERIES);
        assert!(text.contains("\nlsr_metrics_left_out 3\n"));
    }
}
