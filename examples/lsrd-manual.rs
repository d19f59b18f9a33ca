//! Prints the manual page of `lsrd`, for the package.

use clap::CommandFactory;

fn main() {
    print!("{}", lsr_ctl::lsrd_manual(&lsr_daemon::Args::command()));
}
