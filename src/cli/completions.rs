//! `rowguard completions`

use std::io::{self, Write};

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::{Cli, Outcome};

/// Print the script that completes commands and options in a shell
#[derive(Args)]
#[command(after_help = "Example:\n  rowguard completions bash > ~/.local/share/bash-completion/completions/rowguard")]
pub(super) struct Completions {
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Outcome {
        // The generator panics if it cannot write.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "rowguard", &mut script);
        Ok(io::stdout().write_all(&script)?)
    }
}
