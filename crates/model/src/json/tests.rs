use super::*;
use crate::Config;
use crate::api::{IlmStatus, NamedEntries};

const SAMPLE: &str = r#"{
  "version": 1,
  "interfaces": {
    "west": { "device": "net_pcap0,rx_pcap=/tmp//in#1.pcap", "mac": "02-00-00-00-00-0A" },
    "east.7": { "device": "net_null1", "vlan": 7 }
  },
  "ilm": [
    { "label": 100, "action": "drop" },
    { "label": 101, "action": "forward",
      "paths": [{ "interface": "west", "via": "10.0.1.2", "labels": [200] }] }
  ]
}
"#;

fn read(bytes: impl Into<Vec<u8>>) -> Result<Config> {
    let document = Document::new(bytes.into())?;
    let config: Config = document.parse()?;
    config.validate().map_err(|error| document.locate(error))?;
    Ok(config)
}

fn refusal(from: &str, to: &str) -> String {
    assert!(SAMPLE.contains(from));
    read(SAMPLE.replacen(from, to, 1)).unwrap_err().to_string()
}

#[test]
fn every_way_of_saving_is_one_configuration() {
    let marked = format!("\u{feff}{SAMPLE}");
    let mut files: Vec<Vec<u8>> = vec![
        marked.clone().into(),
        SAMPLE.replace('\n', "\r\n").into(),
        SAMPLE.replace('\n', " // it's \"so\" {\r").into(),
        SAMPLE.replace('\n', " # [\n").into(),
        SAMPLE.replace("[200] }]", "[200, /* , \n */ ], },]").into(),
        [b"// caf\xe9\n", SAMPLE.as_bytes()].concat(),
    ];
    for text in [SAMPLE, &marked] {
        files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        files.push(text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect());
        files.push(text.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect());
    }
    let plain = read(SAMPLE).unwrap();
    assert_eq!(plain.interfaces["west"].device, "net_pcap0,rx_pcap=/tmp//in#1.pcap");
    for (index, file) in files.into_iter().enumerate() {
        assert_eq!(read(file).as_ref(), Ok(&plain), "file {index}");
    }
}

#[test]
fn a_refusal_gives_line_path_and_cause() {
    for (from, to, expected) in [
        ("\"labels\"", "\"lables\"", "line 10: ilm[1].paths[0].lables: unknown key `lables`; the nearest is `labels`"),
        ("\"ilm\"", "\"ILM\"", "line 7: ILM: unknown key `ILM`; the nearest is `ilm`"),
        ("\"drop\"", "\"dorp\"", "line 8: ilm[0].action: unknown value `dorp`; the nearest is `drop`"),
        ("\"vlan\": 7", "\"vlan\": 4095", "line 5: interfaces[\"east.7\"].vlan: a VLAN is"),
        ("east.7", "w\\u0065st", "line 5: interfaces.west: duplicate key: it is already on line 4"),
        ("101,", "101,\n\"label\": 102,", "line 10: ilm[1].label: duplicate key: it is already on line 9"),
        ("101", "100", "line 9: ilm[1]: duplicate entry: ilm[0] has the same key"),
        ("[200]", "[1048576]", "line 10: ilm[1].paths[0].labels[0]: label 1048576 is past"),
        ("[200]", "[,]", "line 10: ilm[1].paths[0].labels[0]: expected value"),
        ("\"label\": 100, ", "", "line 8: ilm[0]: missing key `label`"),
        ("\"version\": 1", "\"version\": 2", "line 2: version: this release reads version 1, not 2"),
        ("\"drop\" }", "\"drop }", "line 8: control character"),
        ("1,", "1, /*", "line 2: the comment that begins here never ends"),
        ("\"labels\"", "\"a\\u001b\\n\"", "line 10: ilm[1].paths[0][\"a\\\\u{1b}\\\\n\"]: unknown key `a\\u{1b}\\n`"),
    ] {
        let refusal = refusal(from, to);
        assert!(refusal.starts_with(expected), "{refusal}");
    }
}

#[test]
fn a_file_cut_anywhere_says_where() {
    for length in 1..SAMPLE.trim_end().len() {
        let error = read(&SAMPLE[..length]).unwrap_err();
        assert!(error.cause.contains("cut short"), "{length}: {error}");
        assert_eq!(error.line, Some(SAMPLE[..length].trim_end().lines().count()));
    }
    assert!(read("// nothing\n").unwrap_err().cause.contains("empty"));
}

#[test]
fn deep_nesting_is_past_a_limit() {
    assert_eq!(read("[".repeat(100_000)).unwrap_err().code, Code::Limit);
}

#[test]
fn mutated_files_are_read_or_refused_in_one_line() {
    let mut random = fastrand::Rng::with_seed(4);
    for _ in 0..5000 {
        let mut bytes = SAMPLE.as_bytes().to_vec();
        for _ in 0..random.usize(1..5) {
            let at = random.usize(..bytes.len());
            let byte = *random.choice(b"{}[],:\"\\/*#\n\r\0\xff\xfe 1a").unwrap();
            match random.u8(..4) {
                0 => bytes[at] = byte,
                1 => bytes.insert(at, byte),
                2 => bytes.truncate(at + 1),
                _ => bytes.insert(0, byte),
            }
        }
        match read(bytes) {
            Ok(config) => assert_eq!(read(serde_json::to_vec(&config).unwrap()), Ok(config)),
            Err(error) => assert!(!error.to_string().contains(char::is_control), "{error}"),
        }
    }
}

#[test]
fn named_entries_are_a_list_or_an_object_and_refuse_unknown_keys() {
    type Interfaces = NamedEntries<crate::Interface>;
    let list = parse::<Interfaces>(r#"{"entries": [{"device": "net_null0", "name": "a"}]}"#).unwrap();
    assert_eq!(parse(r#"{"entries": {"a": {"device": "net_null0"}}}"#).as_ref(), Ok(&list));
    assert_eq!(parse(&serde_json::to_string(&list).unwrap()), Ok(list));
    let error = parse::<Interfaces>(r#"{"entries": [{"name": "a", "devise": "net_null0"}]}"#).unwrap_err();
    assert_eq!((error.path.as_str(), error.line), ("entries[0].devise", None));
}

#[test]
fn a_client_reads_listed_entries_with_keys_that_it_does_not_know() {
    let text = r#"{"label": 16, "action": "drop", "owner": "ldp", "state": "up", "packets": 1, "bytes": 60, "new": 1}"#;
    assert_eq!(parse::<IlmStatus>(text).unwrap().entry.label.get(), 16);
}
