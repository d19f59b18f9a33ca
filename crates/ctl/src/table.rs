//! Aligned columns.

use std::fmt::Display;

use unicode_width::UnicodeWidthStr;

use crate::escape::harmless;

pub(crate) struct Table {
    /// The width of each column, and whether it is aligned to the right.
    columns: Vec<(usize, bool)>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A heading that starts with `>` is that of a column of numbers.
    pub(crate) fn new(headings: &[&str]) -> Self {
        let columns = headings.iter().map(|heading| (0, heading.starts_with('>'))).collect();
        let mut table = Self { columns, rows: Vec::new() };
        table.push(headings.iter().map(|heading| heading.trim_start_matches('>').to_owned()));
        table
    }

    /// Two columns without headings: names and their values.
    pub(crate) fn pairs() -> Self {
        Self { columns: vec![(0, false); 2], rows: Vec::new() }
    }

    pub(crate) fn row(&mut self, cells: &[&dyn Display]) {
        self.push(cells.iter().map(ToString::to_string));
    }

    /// A row whose last cell is the first of `lines`. The others go under it.
    pub(crate) fn row_with_lines(&mut self, cells: &[&dyn Display], lines: impl IntoIterator<Item = String>) {
        let mut lines = lines.into_iter();
        self.push(cells.iter().map(ToString::to_string).chain(lines.next()));
        for line in lines {
            self.push(cells.iter().map(|_| String::new()).chain([line]));
        }
    }

    pub(crate) fn push(&mut self, cells: impl Iterator<Item = String>) {
        let cells = cells.zip(&mut self.columns).map(|(cell, (width, _))| {
            let cell = harmless(&cell).into_owned();
            *width = cell.width().max(*width);
            cell
        });
        self.rows.push(cells.collect());
    }

    pub(crate) fn pending_rows(&self) -> usize {
        self.rows.len()
    }

    /// The rows so far. Later ones keep these widths, unless they need more.
    pub(crate) fn take_lines(&mut self) -> Vec<String> {
        let line = |row: Vec<String>| {
            let mut line = String::new();
            for (cell, &(width, right)) in row.iter().zip(&self.columns) {
                let padding = " ".repeat(width - cell.width());
                line.extend(if right { [&padding[..], cell, "  "] } else { [cell, &padding[..], "  "] });
            }
            line.truncate(line.trim_end().len());
            line
        };
        self.rows.drain(..).map(line).collect()
    }
}

/// A value, or a dash for none.
pub(crate) fn or_dash(value: Option<impl Display>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}

/// The items with spaces between, or a dash for none.
pub(crate) fn joined(items: impl IntoIterator<Item: Display>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    or_dash((!items.is_empty()).then(|| items.join(" ")))
}

/// A bandwidth in bits a second.
pub(crate) fn rate(bits: u64) -> String {
    si(bits as f64)
}

/// A rate or a size in three digits and an SI prefix: 14.9M.
pub(crate) fn si(value: f64) -> String {
    let mut scaled = value;
    for prefix in ["", "k", "M", "G"] {
        if scaled < 999.5 {
            let decimals =
                if prefix.is_empty() { 0 } else { usize::from(scaled < 99.95) + usize::from(scaled < 9.995) };
            return format!("{scaled:.decimals$}{prefix}");
        }
        scaled /= 1000.0;
    }
    format!("{scaled:.2}T")
}

/// A span of time in its two largest units: 3d04h, 12m05s.
pub(crate) fn age(seconds: u64) -> String {
    match seconds {
        ..60 => format!("{seconds}s"),
        60..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        3600..86_400 => format!("{}h{:02}m", seconds / 3600, seconds / 60 % 60),
        _ => format!("{}d{:02}h", seconds / 86_400, seconds / 3600 % 24),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_align_by_what_the_terminal_shows() {
        let mut table = Table::new(&["NAME", ">N", "PATHS"]);
        table.row_with_lines(&[&"東京", &1000], ["a".into(), "b".into()]);
        table.row(&[&"\n", &7]);
        assert_eq!(table.take_lines(), ["NAME       N  PATHS", "東京    1000  a", "              b", r"\u000a     7"]);
    }

    #[test]
    fn numbers_round_into_the_next_unit() {
        assert_eq!([0.0, 999.4, 999.6, 14_880_952.0, 99_960.0].map(si), ["0", "999", "1.00k", "14.9M", "100k"]);
        assert_eq!([59, 725, 3600, 273_600].map(age), ["59s", "12m05s", "1h00m", "3d04h"]);
    }
}
