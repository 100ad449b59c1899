//! Follows `docs/tutorial.md` in an empty folder, and compares each command's output with the page.
//!
//! A code block marked `file=NAME` is saved under that name. A `console` block holds one command
//! after `$ `, and then its output, in which a line `...` stands for any number of lines.

use std::path::Path;

use crate::support::command::run;
use crate::support::{read, write};

const TUTORIAL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/tutorial.md");

#[test]
fn its_commands_print_what_the_page_shows() {
    let page = read(TUTORIAL).replace('\r', "");
    let folder = tempfile::tempdir().unwrap();
    let mut commands = 0;
    for block in page.split("```").skip(1).step_by(2) {
        let (label, body) = block.split_once('\n').unwrap();
        if let Some((_, name)) = label.split_once(" file=") {
            write(folder.path(), name, body);
        } else {
            assert_eq!(label, "console", "a block is neither a file nor a command:\n{body}");
            check_command(folder.path(), body);
            commands += 1;
        }
    }
    assert!(commands > 0, "the page has no command");
}

fn check_command(folder: &Path, block: &str) {
    let (command, shown) = split_command(block.strip_prefix("$ ontolake ").unwrap());
    let (status, output, messages) = run(folder, &arguments(command));
    let printed = messages + &output;
    assert_eq!(status, 0, "`ontolake {command}` failed:\n{printed}");

    let shown_lines: Vec<&str> = shown.lines().collect();
    let printed_lines: Vec<&str> = printed.lines().collect();
    assert!(
        lines_match(&shown_lines, &printed_lines),
        "`ontolake {command}` printed\n{printed}\nbut the page shows\n{shown}"
    );
}

/// Separates a command from its output, at the first line end that is outside single quotes.
fn split_command(block: &str) -> (&str, &str) {
    let mut line_ends = block.match_indices('\n').map(|(at, _)| at);
    let end = line_ends.find(|&at| block[..at].matches('\'').count().is_multiple_of(2)).unwrap();
    (&block[..end], &block[end + 1..])
}

/// Splits a command as a shell would, given that each pair of single quotes holds one argument.
fn arguments(command: &str) -> Vec<&str> {
    let mut arguments = Vec::new();
    for (at, piece) in command.split('\'').enumerate() {
        if at.is_multiple_of(2) {
            arguments.extend(piece.split_whitespace());
        } else {
            arguments.push(piece);
        }
    }
    arguments
}

fn lines_match(shown: &[&str], printed: &[&str]) -> bool {
    match shown.split_first() {
        None => printed.is_empty(),
        Some((&"...", rest)) => (0..=printed.len()).any(|at| lines_match(rest, &printed[at..])),
        Some((line, rest)) => printed.first() == Some(line) && lines_match(rest, &printed[1..]),
    }
}
