//! A quick reader for the documents that come with a million entries.
//!
//! It reads the usual form of an ILM entry or a route straight into its type, in a third of serde's
//! time, and hands every other value to serde. It never explains: where it gives `None`, the
//! ordinary reader has the last word.

use std::str::FromStr;

use serde::de::{DeserializeOwned, IgnoredAny};

use crate::api::{CommitParams, Edit, Entries};
use crate::json::{self, Bulk};
use crate::{Action, Change, Config, IlmEntry, Label, Labels, NextHop, Path, Route};

impl Bulk for Entries<IlmEntry> {
    fn read_quickly(text: &str) -> Option<Self> {
        Cursor::whole(text, |cursor| cursor.entries(Cursor::ilm_entry))
    }
}

impl Bulk for Entries<Route> {
    fn read_quickly(text: &str) -> Option<Self> {
        Cursor::whole(text, |cursor| cursor.entries(Cursor::route))
    }
}

impl Bulk for Vec<Change> {
    fn read_quickly(text: &str) -> Option<Self> {
        Cursor::whole(text, |cursor| cursor.values(Cursor::change))
    }
}

impl Bulk for CommitParams {
    fn read_quickly(text: &str) -> Option<Self> {
        let mut changes = Vec::new();
        let rest = Cursor::without(text, |cursor, key| match key {
            "changes" => Some(cursor.values(Cursor::edit).map(|read| changes = read)),
            _ => None,
        })?;
        Some(Self { changes, ..rest })
    }
}

impl Bulk for Config {
    fn read_quickly(text: &str) -> Option<Self> {
        let (mut ilm, mut routes) = (Vec::new(), Vec::new());
        let rest = Cursor::without(text, |cursor, key| match key {
            "ilm" => Some(cursor.values(Cursor::ilm_entry).map(|read| ilm = read)),
            "routes" => Some(cursor.values(Cursor::route).map(|read| routes = read)),
            _ => None,
        })?;
        Some(Self { ilm, routes, ..rest })
    }
}

struct Cursor<'a> {
    text: &'a str,
    at: usize,
}

/// Fills a place, unless its key came before.
fn once<T>(place: &mut Option<T>, value: Option<T>) -> Option<()> {
    place.replace(value?).is_none().then_some(())
}

/// The entries.
impl Cursor<'_> {
    fn change(&mut self) -> Option<Change> {
        let mut change = None;
        self.object(|cursor, key| match key {
            "set_ilm" => once(&mut change, cursor.ilm_entry().map(Change::SetIlm)),
            "set_route" => once(&mut change, cursor.route().map(Change::SetRoute)),
            _ => None,
        })?;
        change
    }

    fn edit(&mut self) -> Option<Edit> {
        let (mut method, mut edit) = (None, None);
        self.object(|cursor, key| match (key, method) {
            ("method", _) => once(&mut method, cursor.string()),
            ("params", Some("ilm.set")) => once(&mut edit, cursor.entries(Self::ilm_entry).map(Edit::IlmSet)),
            ("params", Some("route.set")) => once(&mut edit, cursor.entries(Self::route).map(Edit::RouteSet)),
            _ => None,
        })?;
        edit
    }

    fn entries<T: DeserializeOwned>(&mut self, usual: impl Fn(&mut Self) -> Option<T>) -> Option<Entries<T>> {
        let mut entries = None;
        self.object(|cursor, key| if key == "entries" { once(&mut entries, cursor.values(&usual)) } else { None })?;
        Some(Entries { entries: entries? })
    }

    fn ilm_entry(&mut self) -> Option<IlmEntry> {
        let (mut space, mut label, mut action, mut paths, mut backup) = (None, None, None, None, None);
        self.object(|cursor, key| match key {
            "space" => once(&mut space, cursor.parsed()),
            "label" => once(&mut label, cursor.label()),
            "action" => once(&mut action, cursor.string().filter(|&action| action == "forward")),
            "paths" => once(&mut paths, cursor.paths()),
            "backup" => once(&mut backup, cursor.paths()),
            _ => None,
        })?;
        let action = action.and(paths).map(|paths| Action::Forward { paths, backup: backup.unwrap_or_default() })?;
        Some(IlmEntry::new(space.unwrap_or_default(), label?, action)).filter(|entry| entry.validate().is_ok())
    }

    fn route(&mut self) -> Option<Route> {
        let (mut prefix, mut paths) = (None, None);
        self.object(|cursor, key| match key {
            "prefix" => once(&mut prefix, cursor.parsed()),
            "paths" => once(&mut paths, cursor.paths()),
            _ => None,
        })?;
        Some(Route { paths: paths?, ..Route::new(prefix?, []) }).filter(|route| route.validate().is_ok())
    }

    fn paths(&mut self) -> Option<Box<[Path]>> {
        let mut paths = Vec::with_capacity(1);
        self.list(|cursor| cursor.path().map(|path| paths.push(path)))?;
        Some(paths.into())
    }

    fn path(&mut self) -> Option<Path> {
        let (mut interface, mut via, mut tunnel, mut labels) = (None, None, None, None);
        self.object(|cursor, key| match key {
            "interface" => once(&mut interface, cursor.parsed()),
            "via" => once(&mut via, cursor.parsed()),
            "tunnel" => once(&mut tunnel, cursor.parsed()),
            "labels" => {
                let mut stack = Labels::new();
                cursor.list(|cursor| cursor.label().map(|label| stack.push(label)))?;
                once(&mut labels, Some(stack))
            }
            _ => None,
        })?;
        let next_hop = match (interface, via, tunnel) {
            (Some(interface), Some(via), None) => NextHop::Neighbor { interface, via },
            (None, None, Some(tunnel)) => NextHop::Tunnel(tunnel),
            _ => return None,
        };
        Some(Path { labels: labels.unwrap_or_default(), ..Path::new(next_hop, []) })
    }
}

/// The syntax.
impl<'a> Cursor<'a> {
    fn whole<T>(text: &'a str, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut cursor = Self { text, at: 0 };
        read(&mut cursor).filter(|_| cursor.peek().is_none())
    }

    /// Reads an object the ordinary way, but with an empty list for each that `take` reads itself.
    fn without<T: DeserializeOwned>(
        text: &'a str,
        mut take: impl FnMut(&mut Self, &str) -> Option<Option<()>>,
    ) -> Option<T> {
        let (mut rest, mut copied) = (String::new(), 0);
        Self::whole(text, |cursor| {
            cursor.object(|cursor, key| {
                let start = cursor.at;
                let Some(taken) = take(cursor, key) else { return cursor.by_serde::<IgnoredAny>().map(drop) };
                rest.extend([&text[copied..start], "[]"]);
                copied = cursor.at;
                taken
            })
        })?;
        json::parse(&(rest + &text[copied..])).ok()
    }

    /// No search for duplicate keys is made here: serde refuses them in structs.
    fn values<T: DeserializeOwned>(&mut self, usual: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut values = Vec::new();
        self.list(|cursor| {
            let start = cursor.at;
            let value = usual(cursor).or_else(|| {
                cursor.at = start;
                cursor.by_serde()
            });
            value.map(|value| values.push(value))
        })?;
        Some(values)
    }

    fn by_serde<T: DeserializeOwned>(&mut self) -> Option<T> {
        let mut values = serde_json::Deserializer::from_str(self.text.get(self.at..)?).into_iter();
        let value = values.next()?.ok()?;
        self.at += values.byte_offset();
        Some(value)
    }

    #[inline]
    fn object(&mut self, mut member: impl FnMut(&mut Self, &'a str) -> Option<()>) -> Option<()> {
        self.sequence(b'{', b'}', |cursor| {
            let key = cursor.string()?;
            cursor.eat(b':').then(|| member(cursor, key))?
        })
    }

    #[inline]
    fn list(&mut self, element: impl FnMut(&mut Self) -> Option<()>) -> Option<()> {
        self.sequence(b'[', b']', element)
    }

    #[inline]
    fn sequence(&mut self, open: u8, close: u8, mut member: impl FnMut(&mut Self) -> Option<()>) -> Option<()> {
        self.eat(open).then_some(())?;
        if self.eat(close) {
            return Some(());
        }
        loop {
            member(self)?;
            if !self.eat(b',') {
                return self.eat(close).then_some(());
            }
        }
    }

    /// One without escapes.
    #[inline]
    fn string(&mut self) -> Option<&'a str> {
        self.eat(b'"').then_some(())?;
        let (start, rest) = (self.at, &self.text.as_bytes()[self.at..]);
        let length = rest.iter().position(|&byte| byte == b'"' || byte == b'\\' || byte < b' ')?;
        self.at += length + 1;
        self.text.get(start..start + length).filter(|_| rest[length] == b'"')
    }

    #[inline]
    fn parsed<T: FromStr>(&mut self) -> Option<T> {
        self.string()?.parse().ok()
    }

    /// What follows the digits, such as a fraction, stops whoever reads on.
    #[inline]
    fn label(&mut self) -> Option<Label> {
        let first = self.peek().filter(u8::is_ascii_digit)?;
        let most = if first == b'0' { 1 } else { 7 };
        let digits = self.text.as_bytes()[self.at..].iter().take(most).take_while(|byte| byte.is_ascii_digit());
        let (count, value) =
            digits.fold((0, 0), |(count, value), digit| (count + 1, value * 10 + u32::from(digit - b'0')));
        self.at += count;
        value.try_into().ok()
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    /// The next byte that is not white space.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.text.as_bytes().get(self.at)? {
                b' ' | b'\n' | b'\r' | b'\t' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde::Serialize;

    use super::*;

    const ILM: &str = r#"[
        {"label": 100, "action": "forward", "paths": [{"interface": "é", "via": "10.0.2.2", "labels": [200, 0]}]},
        {"space":"context:a","label":1048575,"paths":[{"tunnel":"t"}],"backup":[{"tunnel":"u"}],"action":"forward"},
        {"label": 17, "action": "lookup", "in": "context:\u0077"}]"#;
    const ROUTES: &str = r#"[{"prefix": "10.0.0.0/8", "paths": [{"tunnel": "t"}]}, {"prefix": "::/0", "drop": true}]"#;

    /// Whatever is read quickly, from the sample and its mutations, is what the ordinary reader gives.
    fn agrees<T: Bulk + DeserializeOwned + Serialize>(sample: &str) {
        let (mut random, mut read) = (fastrand::Rng::with_seed(11), 0);
        assert!(T::read_quickly(sample).is_some());
        for round in 0..4000 {
            let mut text: Vec<char> = sample.chars().collect();
            let (at, character) =
                (random.usize(..text.len()), char::from(*random.choice(b"{}[],:\"\\ \n019.e-\xe9").unwrap()));
            match round % 4 {
                0 => text[at] = character,
                1 => text.insert(at, character),
                2 => drop(text.remove(at)),
                // Says a member twice.
                _ => {
                    let commas = (at..text.len()).filter(|&at| text[at] == ',').take(2).collect::<Vec<_>>();
                    let [from, to] = commas[..] else { continue };
                    text.splice(to..to, text[from..to].to_vec());
                }
            }
            let text = String::from_iter(text);
            if let Some(quick) = T::read_quickly(&text) {
                let ordinary = json::parse::<T>(&text).unwrap_or_else(|error| panic!("{error}: {text}"));
                assert_eq!(serde_json::to_value(quick).unwrap(), serde_json::to_value(ordinary).unwrap(), "{text}");
                read += 1;
            }
        }
        assert!(read > 200, "{read}");
    }

    #[test]
    fn the_quick_reader_never_differs_from_the_ordinary_one() {
        let (ilm, routes) = (format!(r#"{{"entries": {ILM}}}"#), format!(r#"{{"entries": {ROUTES}}}"#));
        agrees::<Entries<IlmEntry>>(&ilm);
        agrees::<Entries<Route>>(&routes);
        agrees::<Config>(&format!(r#"{{"ilm": {ILM}, "version": 1, "routes": {ROUTES}, "interfaces": {{}}}}"#));
        let entry = ILM.lines().nth(1).unwrap().trim_end_matches(',');
        agrees::<Vec<Change>>(&format!(r#"[{{"set_ilm": {entry}}}, {{"delete_route": "::/0"}}]"#));
        agrees::<CommitParams>(&format!(
            r#"{{"changes": [{{"method": "ilm.set", "params": {ilm}}}, {{"params": {routes}, "method": "route.set"}}],
                "dry_run": true}}"#
        ));
    }

    #[test]
    fn the_usual_entries_need_no_serde() {
        let mut usual = 0;
        let count = |cursor: &mut Cursor| cursor.ilm_entry().map(|_| usual += 1);
        assert_eq!((Cursor::whole(ILM, |cursor| cursor.list(count)), usual), (None, 2));
        assert!(Cursor { text: ROUTES, at: 1 }.route().is_some());
    }
}
