//! The audit as one page, with no script and nothing to load.

use super::Options;
use super::legend::{legend, shown};
use super::output::printable;
use crate::analysis::audit::Line;
use crate::analysis::persona::Persona;

const STYLE: &str = "
:root { color-scheme: light dark; font: 14px/1.4 system-ui, sans-serif }
body { margin: 2rem }
h1 { font-size: 1.4rem; margin: 0 }
table { border-spacing: 0; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .75rem; text-align: right }
thead th { position: sticky; top: 0; background: Canvas; border-bottom: 2px solid gray }
tbody th, .text { text-align: left; vertical-align: top }
tbody tr:first-child > * { border-top: 1px solid #8886 }
.all { background: #2a94 }
.some { background: #e904 }
.none, .total { color: GrayText }
";

fn escaped(text: &str) -> String {
    let entities = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;"), ("'", "&#39;")];
    entities.into_iter().fold(printable(text), |text, (mark, entity)| text.replace(mark, entity))
}

pub(super) fn page(options: &Options, personas: &[Persona], lines: &[Line]) -> String {
    let title = format!("Access under {}", escaped(&options.policy.display().to_string()));
    let preview = if options.preview_disabled { " <strong>Disabled rules count in this preview.</strong>" } else { "" };
    let columns: String =
        personas.iter().map(|persona| format!("<th scope=\"col\">{}</th>", escaped(&persona.label))).collect();
    let objects: String = lines.chunk_by(|a, b| a.target.label() == b.target.label()).map(object).collect();
    let legend = legend(lines).replace("`some`", "<span class=\"some\">some</span>");
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{title}</title>\n<style>{STYLE}</style>\n<h1>{title}</h1>\n<p>{legend}{preview}</p>\n<table>\n\
         <thead><tr><th class=\"text\">object</th><th class=\"text\">permission</th><th>rows</th>{columns}</tr></thead>\n\
         {objects}</table>\n</html>\n"
    )
}

/// The lines about one object.
fn object(lines: &[Line]) -> String {
    let rows = lines.iter().enumerate().map(|(place, line)| {
        let name = (place == 0).then(|| {
            format!("<th scope=\"rowgroup\" rowspan=\"{}\">{}</th>", lines.len(), escaped(&line.target.label()))
        });
        let (permission, total) = (escaped(&line.target.permission), line.total.map(|total| total.to_string()));
        let cells: String = line
            .cells
            .iter()
            .map(|cell| format!("<td class=\"{}\">{}</td>", cell.extent.word(), shown(cell)))
            .collect();
        let (name, total) = (name.unwrap_or_default(), total.unwrap_or_default());
        format!("<tr>{name}<td class=\"text\">{permission}</td><td class=\"total\">{total}</td>{cells}</tr>\n")
    });
    format!("<tbody>\n{}</tbody>\n", rows.collect::<String>())
}
