//! The `rowguard` command.

fn main() -> std::process::ExitCode {
    rowguard::__main()
}
