//! ontolake in a copy of this program that may use only some of the cores.

use std::path::Path;
use std::process::Command;

use crate::child::{END, LineProcess};
use crate::engines::{Engine, Ontolake, Rows};
use crate::questions::Question;

/// The variable that makes this program the copy, and names its project file.
pub const PROJECT: &str = "ONTOLAKE_TPCH_PINNED";

pub struct Pinned(LineProcess);

impl Pinned {
    /// `cores` is a list as `taskset` reads it.
    pub fn new(cores: &str, project: &Path) -> Pinned {
        let mut command = Command::new("taskset");
        command.args(["-c", cores]).arg(std::env::current_exe().unwrap()).env(PROJECT, project);
        Pinned(LineProcess::new(command, String::new()))
    }

    fn ask(&mut self, question: &Question, wants_rows: bool) -> Result<Rows, String> {
        let request = serde_json::to_string(&(&question.sparql, wants_rows)).unwrap();
        serde_json::from_str(&self.0.ask(&request)?.concat()).map_err(|error| error.to_string())?
    }
}

impl Engine for Pinned {
    fn rows(&mut self, question: &Question) -> Result<Rows, String> {
        self.ask(question, true)
    }

    fn run(&mut self, question: &Question) -> Result<(), String> {
        self.ask(question, false).map(drop)
    }
}

/// The copy's side: it answers each line of its input.
pub fn serve(project: &Path) {
    let mut engine = Ontolake::open(project).unwrap();
    for request in std::io::stdin().lines() {
        let (sparql, wants_rows): (String, bool) = serde_json::from_str(&request.unwrap()).unwrap();
        let question = Question { name: String::new(), sparql, sql: String::new() };
        let reply = match wants_rows {
            true => engine.rows(&question),
            false => engine.run(&question).map(|()| Rows::new()),
        };
        println!("{}\n{END}", serde_json::to_string(&reply).unwrap());
    }
}
