//! Shell completion, from the command tree.

use std::time::Duration;

use clap::CommandFactory;
use serde_json::json;

use crate::client::decode;
use crate::grammar::{Expected, Suggest, Term};
use crate::{Args, Options, Result, Session, grammar};

pub(crate) fn script(args: &Args, session: &mut Session) -> Result {
    session.out.lines(match () {
        () if args.has("bash") => include_str!("lsrctl.bash"),
        () if args.has("zsh") => include_str!("lsrctl.zsh"),
        () => include_str!("lsrctl.fish"),
    })
}

/// Tells the completion scripts to offer file names.
const FILES: &str = "<files>";

/// Prints what the last of `typed`, the words after `lsrctl`, could become.
pub(crate) fn complete(typed: &[String], session: &mut Session) -> Result {
    let Some((partial, before)) = typed.split_last() else { return Ok(()) };
    let mut offers = Vec::new();
    match <Options as clap::Parser>::try_parse_from(std::iter::once("lsrctl").chain(before.iter().map(String::as_str)))
    {
        _ if partial.starts_with('-') => {
            let command = Options::command();
            let shown = command.get_arguments().filter(|option| !option.is_hide_set());
            offers.extend(shown.filter_map(|option| Some(format!("--{}", option.get_long()?))));
        }
        Err(_) if before.last().is_some_and(|option| option == "--socket" || option == "-s") => {
            offers.push(FILES.into())
        }
        Err(_) => {}
        Ok(options) => {
            let mut router =
                Session::new(&Options { timeout: crate::terms::Seconds(Duration::from_secs(1)), ..options.clone() });
            let words: Vec<&str> = options.command.iter().map(String::as_str).collect();
            for expected in grammar().continuations(words.strip_prefix(&["help"]).unwrap_or(&words)) {
                match expected {
                    Expected::Keyword(keyword) => offers.push(keyword.into()),
                    Expected::Value(term) => offers.extend(suggestions(term, &mut router)),
                }
            }
        }
    }
    offers.retain(|offer| offer.starts_with(partial.as_str()) || offer == FILES);
    offers.sort();
    offers.dedup();
    offers.iter().try_for_each(|offer| session.out.line(offer))
}

fn suggestions(term: &Term, router: &mut Session) -> Vec<String> {
    #[derive(Default, serde::Deserialize)]
    struct Names {
        entries: Vec<Named>,
    }
    #[derive(serde::Deserialize)]
    struct Named {
        name: lsr_model::Name,
    }

    match term.suggest {
        Suggest::Nothing => Vec::new(),
        Suggest::Files => vec![FILES.into()],
        Suggest::Words(words) => words(),
        Suggest::Listed(method) => {
            let names: Names = router.call_raw(method, &json!({})).and_then(|page| decode(&page)).unwrap_or_default();
            names.entries.into_iter().map(|entry| entry.name.to_string()).collect()
        }
    }
}
