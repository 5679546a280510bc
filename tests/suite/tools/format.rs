//! `rowguard fmt`

use super::Project;

const FILE: &str = "acl/module.acl";
const UNTIDY: &str = "\n\n  // Roles\nrole a implies b,c ;include 'more.acl' ;
// Notes
entity ( Note,\"Odd name\" ) : // trailing
\tgrant access( read ),delete to a,&kim if size>=-1 and not(due<date: \"2020-01-28\" or x in(1,2))and stop;deny;



/* two
   lines */ deny access   except b // why
unless exists (relTag where name~='//a;*'
or COUNT( relUse )>1)
;
    // grant;
reports(*):grant /* inline */ to a;
// the end";

#[test]
fn files_are_laid_out_once_and_for_all() {
    let project = Project::with_rules(None, UNTIDY);
    project.write("acl/more.acl", "");
    project.write("old/module.acl", UNTIDY);
    project.write("old/more.acl", "");
    let checked = project.transcript(&["fmt --check"]);
    assert_eq!(project.read(FILE), UNTIDY);
    let formatted = project.transcript(&["fmt", "fmt --check", "diff @/old @/acl"]);
    assert!(formatted.ends_with("access is the same\n[status 0]\n"), "{formatted}");
    insta::assert_snapshot!(format!("{checked}\n{formatted}\n{}", project.read(FILE)));
    assert_eq!(Project::demo(None).run("fmt --check").status, 0);
}

#[test]
fn any_spacing_settles_after_one_run() {
    use rand::prelude::*;
    let mut dice = StdRng::seed_from_u64(8);
    let tokens = "role a implies b , c ; entity ( A , B ) : grant access ( read ) to a if ( x == 1 or exists( relB where y ) ) and stop ; deny ; reports ( r ) : grant ;";
    let gaps = [
        " ",
        " ",
        "\t",
        "\n",
        "\n\n\n  ",
        " // c \n",
        "\n  // c\n",
        "\n// c\u{2028}",
        " /* c */ ",
        "\n/* c\n */ ",
        "\u{a0}",
    ];
    let project = Project::with_rules(None, "");
    for number in 0..200 {
        let text: String = tokens.split(' ').flat_map(|token| [*gaps.choose(&mut dice).unwrap(), token]).collect();
        project.write(&format!("acl/{number}.acl"), text);
    }
    assert_eq!(project.run("fmt").stdout.lines().count(), 200);
    assert_eq!(project.run("fmt --check").stdout, "");
}

#[test]
fn a_file_keeps_its_encoding_and_line_ends() {
    let (untidy, tidy) = ("reports('Zürich'):grant;\r\n", "reports('Zürich'):\r\n    grant;\r\n");
    let encodings: [fn(&str) -> Vec<u8>; 4] = [
        |text| text.into(),
        |text| format!("\u{feff}{text}").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.chars().map(|c| c as u8).collect(),
    ];
    for encode in encodings {
        let project = Project::new(None);
        project.write(FILE, encode(untidy));
        assert_eq!(project.run("fmt").status, 0);
        assert_eq!(std::fs::read(project.path(FILE)).unwrap(), encode(tidy));
    }
}

#[test]
fn one_file_that_does_not_parse_leaves_all_as_they_are() {
    let project = Project::with_rules(None, "reports(a):grant;");
    project.write("acl/z.acl", "entity(A): grant if a = 1;");
    project.assert_ends("fmt", 2, "write `==`");
    assert_eq!(project.read(FILE), "reports(a):grant;");
    project.assert_ends("fmt @/nowhere", 2, "there are no `.acl` files");
}

#[cfg(unix)]
#[test]
fn a_link_stays_a_link_and_permissions_stay() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let project = Project::with_rules(None, "reports(a):grant;");
    std::fs::set_permissions(project.path(FILE), PermissionsExt::from_mode(0o640)).unwrap();
    symlink(project.path(FILE), project.path("link.acl")).unwrap();
    assert_eq!(project.run("fmt @/link.acl").status, 0);
    assert!(project.path("link.acl").is_symlink());
    assert_eq!(project.read(FILE), "reports(a):\n    grant;\n");
    assert_eq!(project.path(FILE).metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(project.path("acl").read_dir().unwrap().count(), 1);
}
