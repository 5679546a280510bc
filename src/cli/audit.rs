//! `rowguard audit`

use std::collections::BTreeSet;
use std::path::PathBuf;

use clap::Args;

use super::files::save;
use super::legend::{legend, shown};
use super::output::{Cell, Format, note, print, print_rows, table};
use super::progress::Progress;
use super::{Options, Outcome, html};
use crate::Principal;
use crate::analysis::audit::{self, Line};
use crate::analysis::persona::Persona;
use crate::analysis::test_file::{self, TestFile};
use crate::text::PolicySource;

const EXAMPLES: &str = "Examples:
  rowguard audit
  rowguard audit --as jane --user-id 3 --role sales
  rowguard audit --policy rules.json --preview-disabled --html audit.html";

/// Show who may do what, and with a database on how many rows
///
/// The columns are the policy's roles and the principals in its test files, or else the one principal given.
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Audit {
    /// Write one self-contained page to this file, in place of printing
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

/// The principals that the policy's test files define. Of two with one name, the first counts.
pub(super) fn principals_in_tests(source: &PolicySource) -> Outcome<Vec<Persona>> {
    let mut personas = Vec::<Persona>::new();
    for path in test_file::find(source) {
        for persona in TestFile::read(&path)?.principals {
            if persona.principal.name().is_some() && personas.iter().all(|known| known.label != persona.label) {
                personas.push(persona);
            }
        }
    }
    Ok(personas)
}

/// `--as` gives a name and no more, even if a test file has a principal of that name.
pub(super) fn note_unused_principal(options: &Options) {
    let given = options.principal();
    let Some(name) = given.name().filter(|name| given == Principal::named(*name)) else { return };
    let defined = principals_in_tests(&options.source()).unwrap_or_default();
    if defined.iter().any(|persona| persona.label == name && *persona.principal != given) {
        note("note: `--as` takes nothing from the test files; add `--user-id`, `--role` and `--attr`");
    }
}

impl Audit {
    pub async fn run(self, options: &Options) -> Outcome {
        let schema = options.schema().await?;
        let policy = options.load(&schema)?.policy();
        note_unused_principal(options);
        let personas = match options.persona() {
            Some(persona) => vec![persona],
            None => [Persona::all_in(&[&policy]), principals_in_tests(&options.source())?].concat(),
        };
        let (mut database, mut progress) = (schema.begin_reading().await?, Progress::new());
        let lines =
            audit::audit(policy, &personas, database.as_mut(), &mut |done, total| progress.show(done, total)).await?;
        drop(progress);
        let uncounted: BTreeSet<_> =
            lines.iter().filter(|line| line.lacks_counts).map(|line| &line.target.object).collect();
        for object in uncounted {
            note(format_args!(
                "note: the rows of `{object}` are not counted, as a materialized view has not been populated"
            ));
        }

        if let Some(path) = self.html {
            save(&path, html::page(options, &personas, &lines).as_bytes())?;
            note(format_args!("wrote {}", path.display()));
        } else if options.format == Format::Table {
            print(matrix(&personas, &lines))?;
            note(format_args!("\n{}", legend(&lines)));
        } else {
            let header = ["domain", "object", "permission", "principal", "extent", "rows", "total"].map(String::from);
            let rows = lines.iter().flat_map(|line| {
                personas.iter().zip(&line.cells).map(move |(persona, cell)| record(line, persona, cell))
            });
            print_rows(options.format, &header, &rows.collect::<Vec<_>>())?;
        }
        Ok(())
    }
}

fn record(line: &Line, persona: &Persona, cell: &audit::Cell) -> Vec<Cell> {
    let target = &line.target;
    let texts = [&target.domain, &target.object, &target.permission, &persona.label, cell.extent.word()];
    texts
        .into_iter()
        .map(|text: &str| Cell::Text(text.into()))
        .chain([cell.rows, line.total].map(Cell::count))
        .collect()
}

fn matrix(personas: &[Persona], lines: &[Line]) -> String {
    let has_counts = lines.iter().any(|line| line.total.is_some());
    let header = ["object", "permission"].into_iter().chain(has_counts.then_some("rows"));
    let header: Vec<_> =
        header.chain(personas.iter().map(|persona| persona.label.as_str())).map(String::from).collect();
    let rows = lines.iter().map(|line| {
        let total = has_counts.then(|| line.total.map(|total| total.to_string()).unwrap_or_default());
        let numbers = total.into_iter().chain(line.cells.iter().map(shown)).map(Cell::Number);
        [line.target.label(), line.target.permission.clone()].map(Cell::Text).into_iter().chain(numbers).collect()
    });
    table(&header, &rows.collect::<Vec<_>>())
}
