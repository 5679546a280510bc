//! Files as people's editors save them give the same result as clean ones.

use super::Project;

type Saving = fn(&str) -> Vec<u8>;

const SAVINGS: [(&str, Saving); 9] = [
    ("a byte-order mark", |text| format!("\u{feff}{text}").into()),
    ("UTF-16", |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()),
    ("UTF-16 without a mark", |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
    ("Windows-1252", |text| text.chars().map(|c| c as u8).collect()),
    ("CRLF", |text| text.replace('\n', "\r\n").into()),
    ("CR", |text| text.replace('\n', "\r").into()),
    ("tabs", |text| text.replace("  ", "\t").into()),
    ("no-break spaces", |text| text.replace("  ", "\u{a0}\u{a0}").into()),
    ("no final newline", |text| text.trim_end().into()),
];

const TESTS: &str = "version = 1
[principal.kim]
  attributes = {city = 'Zürich'}
[[test]]
  name = 'n'
  as  = 'kim'
  object = 'App'
  expect = 'GRANT'
";

#[test]
fn every_format_reads_the_same_however_it_was_saved() {
    let policies: [&[(&str, &str)]; 4] = [
        &[
            ("rowguard.toml", "[[module]]\n  name  = 'a'\n  path = 'a'\n"),
            ("a/module.acl", "// one\ninclude  'b\\c.acl';\n"),
            ("a/b/c.acl", "entity(App):\n  grant  if principal.city == 'Zürich';\n"),
        ],
        &[("allow.txt", "# one\n  user.city  = \"Zürich\" and  resource._actions = \"read\"\n")],
        &[(
            "rules.json",
            "[\n  {\"resourceFilter\":  \"*\", \"actions\": 2, \"rule\": \"user.city = \\\"Zürich\\\"\"}\n]\n",
        )],
        &[(
            "site.json",
            r#"{
  "App":  {"Type": "PolicySet", "Target": "True", "PolicySets": [], "Policies": ["p"], "Resolver": "ANY"},
  "p": {"Type": "Policy", "Target": "True", "Rules": ["r"], "Resolver": "ANY"},
  "r": {"Type": "Rule", "Target": "True", "Condition": "subject.city == 'Zürich'", "Effect": "GRANT"}}
"#,
        )],
    ];
    for (files, (how, save)) in policies.into_iter().flat_map(|files| SAVINGS.map(|saving| (files, saving))) {
        let project = Project::new(None);
        for (name, text) in files.iter().chain(&[("rowguard.test.toml", TESTS)]) {
            project.write(&format!("acl/{name}"), save(text));
        }
        let run = project.run("test --deny-unreached");
        assert_eq!(run.status, 0, "{} with {how}: {run:?}", files[0].0);

        project.write(
            "request.json",
            save("{\n  \"resource\":  {\"type\": \"App\"}, \"principal\": {\"attributes\": {\"city\": \"Zürich\"}}}\n"),
        );
        assert_eq!(project.run("decide --request @/request.json").stdout, "GRANT\n", "{how}");
    }
}

#[test]
fn a_no_break_space_within_a_text_stays_what_it_is() {
    let project = Project::with_rules(None, "entity(App): grant if principal.city == 'a\u{a0}b';");
    for (city, status) in [("'a\u{a0}b'", 0), ("\"\"\"a\u{a0}b\"\"\"", 0), ("'a b'", 1)] {
        project.write(
            "acl/rowguard.test.toml",
            format!("# it's\n{}", TESTS.replace("'Zürich'", city).replace("  ", "\u{a0}")),
        );
        assert_eq!(project.run("test").status, status, "{city}");
    }
}
