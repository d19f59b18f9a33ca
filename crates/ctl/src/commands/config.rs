use std::path::{Path, PathBuf};

use lsr_model::Config;
use lsr_model::api::{
    self, ApplyParams, ConfigApply, ConfigGet, ConfigReload, Method, NoParams, ReloadParams, StatusGet,
};
use lsr_model::json::Document;

use super::outcome::Report;
use super::{ilm, interface, neighbor, route, tunnel};
use crate::layout::lay_out;
use crate::output::remark;
use crate::{Args, Command, Error, Result, Session, Status, Topic, files};

pub(super) const TOPIC: Topic = Topic {
    title: "Configuration",
    commands: &[
        Command::run(
            "config show [commands]",
            "Print the running configuration as JSON, or its five tables as a batch file.",
            show,
        ),
        Command::commit("config diff FILE", "Show what applying a file would change.", |args, session| {
            session.dry_run = true;
            apply(args, session)
        }),
        Command::commit("config apply FILE", "Make a file the running configuration, by changing what differs.", apply),
        Command::commit(
            "config reload [discard]",
            "Apply the router's own file again, as SIGHUP does. With discard, forget the stored changes.",
            reload,
        ),
        Command::run(
            "config save [FILE]",
            "Write the running configuration, atomically. Without FILE it replaces the router's own file, \
             and keeps that as FILE.old.",
            save,
        ),
    ],
    terms: &[],
};

fn show(args: &Args, session: &mut Session) -> Result {
    if !args.has("commands") {
        let config = session.call_raw(ConfigGet::NAME, &NoParams {})?;
        return session.out.json(&config);
    }
    session.show::<ConfigGet>(&NoParams {}, |config, out| commands(&config).try_for_each(|command| out.line(command)))
}

pub(super) fn commands(config: &Config) -> impl Iterator<Item = String> {
    (config.interfaces.iter().map(|(name, value)| interface::command(name, value)))
        .chain(config.neighbors.iter().map(neighbor::command))
        .chain(config.tunnels.iter().map(|(name, value)| tunnel::command(name, value)))
        .chain(config.ilm.iter().map(ilm::command))
        .chain(config.routes.iter().map(route::command))
}

pub(super) fn read(path: &Path) -> Result<(Config, Document)> {
    let unreadable = |error| Error { status: Status::Usage, ..Error::from(error).within(files::name(path)) };
    let document = Document::new(files::read(path)?).map_err(unreadable)?;
    Ok((document.parse().map_err(unreadable)?, document))
}

fn apply(args: &Args, session: &mut Session) -> Result {
    let path: PathBuf = args.need("FILE")?;
    let (config, document) = read(&path)?;
    let (report, dry_run, confirm_within) = (Report::counting(session), session.dry_run, session.confirm_within);
    let params = ApplyParams { config, dry_run, confirm_within };
    session.show::<ConfigApply>(&params, |outcome, out| report.print(&outcome, out)).map_err(|error| {
        let Some(refusal) = error.refusal.as_deref() else { return error };
        let Some(inner) = refusal.path.strip_prefix("config.") else { return error };
        Error::from(document.locate(api::Error { path: inner.into(), ..refusal.clone() })).within(files::name(&path))
    })?;
    let status = session.call::<StatusGet>(&NoParams {})?;
    if !dry_run && confirm_within.is_none() && files::are_one(&path, status.config_file.as_ref()) {
        forget_what_the_file_holds(&status, session)?;
    }
    Ok(())
}

/// A stored change would otherwise win over the next edit of the router's own file.
fn forget_what_the_file_holds(status: &api::Status, session: &mut Session) -> Result {
    if status.state_dir.is_some() {
        session.call::<ConfigReload>(&ReloadParams::default())?;
    }
    Ok(())
}

fn reload(args: &Args, session: &mut Session) -> Result {
    if session.confirm_within.is_some() {
        return Err(Error::new(Status::Usage, "a reload cannot wait to be confirmed: use config apply"));
    }
    let report = Report::counting(session);
    let params = ReloadParams { dry_run: session.dry_run, discard_stored: args.has("discard") };
    session.show::<ConfigReload>(&params, |outcome, out| report.print(&outcome, out))
}

fn save(args: &Args, session: &mut Session) -> Result {
    let named = args.get::<PathBuf>("FILE")?;
    if named.as_deref().is_some_and(files::is_standard) {
        return show(args, session);
    }
    let status = session.call::<StatusGet>(&NoParams {})?;
    let text = lay_out(session.call_raw(ConfigGet::NAME, &NoParams {})?.get()) + "\n";
    let own = PathBuf::from(&status.config_file);
    if let Some(other) = named.filter(|named| !files::are_one(named, &own)) {
        return files::replace(&other, text.as_bytes());
    }
    if status.confirm_within.is_some() {
        return Err(Error::new(
            Status::Refused,
            "a change waits to be confirmed: run commit confirm or commit rollback first",
        ));
    }
    // The operator's comments, and edits that wait for a restart, are not in the running configuration.
    if let Some(old) = std::fs::read(&own).ok().filter(|old| old != text.as_bytes()) {
        files::replace_like(&own, &own.with_added_extension("old"), &old)?;
    }
    files::replace(&own, text.as_bytes())?;
    forget_what_the_file_holds(&status, session)?;
    status.restart.iter().for_each(|wish| remark(format!("not saved, since it needs a restart: {}", wish.path)));
    if session.json { Ok(()) } else { session.out.line(format!("saved to {}", own.display())) }
}
