//! The management thread of `lsrd`: the configuration, the socket, the journal and the drivers.
#![forbid(unsafe_code)]

mod about;
mod change;
mod delta;
mod devices;
mod driver;
mod events;
mod file;
mod fit;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod host;
mod journal;
mod ldp;
mod listing;
mod metrics;
mod oam;
mod observe;
mod ospf;
mod ports;
mod router;
mod rpc;
mod rsvp;
mod service;
mod settings;
mod start;
mod tables;
mod te;
mod warnings;
mod work;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;

use crate::delta::Delta;
use crate::driver::Drivers;
use crate::file::ConfigFile;
use crate::rpc::Methods;

/// An MPLS label switching router on DPDK.
///
/// It stays in the foreground and logs to standard error. SIGTERM and SIGINT stop it; SIGHUP applies
/// the configuration file again.
#[derive(clap::Parser)]
#[command(name = "lsrd", version)]
pub struct Args {
    /// The configuration file
    #[arg(long, short, value_name = "FILE", required_unless_present = "schema")]
    config: Option<PathBuf>,
    /// Where to make the management socket
    #[arg(long, short, value_name = "PATH", default_value = lsr_model::api::DEFAULT_SOCKET)]
    socket: PathBuf,
    /// Store the changes that come over the socket here, and put them on top of the file at start
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Validate the file and exit; needs no privileges, ports or hugepages
    #[arg(long)]
    check: bool,
    /// Print a JSON Schema and exit
    #[arg(long, value_name = "OF", conflicts_with = "check")]
    schema: Option<SchemaOf>,
    /// What to log: error, warn, info or debug, or a list such as info,lsr_daemon::rpc=debug
    #[arg(long, value_name = "FILTER", env = "LSR_LOG", default_value = "info")]
    log: String,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SchemaOf {
    /// The configuration file
    Config,
    /// Every method of the socket
    Api,
}

/// All that `lsrd` does.
pub fn run(args: &Args) -> ExitCode {
    lsr_host::perturb_heap_if_asked();
    env_logger::Builder::new().parse_filters(&args.log).format_timestamp_millis().format_target(false).init();
    let file = args.config.as_deref().unwrap_or("".as_ref());
    let outcome = match args.schema {
        Some(of) => print_schema(of),
        None if args.check => check(file).with_context(|| file.display().to_string()),
        None => start::serve(file, &args.socket, args.state_dir.as_deref()),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let _ = writeln!(std::io::stderr(), "lsrd: {error:#}");
    ExitCode::FAILURE
}

fn check(path: &std::path::Path) -> anyhow::Result<()> {
    let (file, config) = ConfigFile::read(path)?;
    let counts = format!(
        "{} interfaces, {} neighbors, {} tunnels, {} ILM entries, {} routes",
        config.interfaces.len(),
        config.neighbors.len(),
        config.tunnels.len(),
        config.ilm.len(),
        config.routes.len()
    );
    for warning in fit::check(Delta::whole(config)).map_err(|error| file.locate(error))? {
        writeln!(std::io::stderr(), "lsrd: warning: {warning}")?;
    }
    Ok(writeln!(std::io::stdout(), "valid: {counts}")?)
}

fn print_schema(of: SchemaOf) -> anyhow::Result<()> {
    let schemas = methods().schemas();
    let text = match of {
        SchemaOf::Config => serde_json::to_string_pretty(&schemas.config),
        SchemaOf::Api => serde_json::to_string_pretty(&schemas),
    };
    Ok(writeln!(std::io::stdout(), "{}", text?)?)
}

fn methods() -> Methods {
    let mut methods = Methods::default();
    about::methods(&mut methods);
    change::methods(&mut methods);
    events::methods(&mut methods);
    listing::methods(&mut methods);
    Drivers::methods(&mut methods);
    methods
}
