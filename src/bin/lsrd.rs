use clap::Parser;

fn main() -> std::process::ExitCode {
    lsr_daemon::run(&lsr_daemon::Args::parse())
}
