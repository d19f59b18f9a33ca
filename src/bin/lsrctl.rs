#![forbid(unsafe_code)]

fn main() -> std::process::ExitCode {
    lsr_ctl::main()
}
