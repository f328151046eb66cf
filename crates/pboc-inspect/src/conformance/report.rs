//! A run's findings, for a person and for a CI server.

use pboc_core::{Explain, Lang, say};

use super::{Conformance, Finding, Grade};

/// A line for each check, then the totals.
impl Explain for Conformance {
    fn explain(&self, lang: Lang) -> String {
        let mut text = String::new();
        for group in self.checks.chunk_by(|a, b| a.application == b.application) {
            text += &match &*group[0].application {
                "" => say!(lang, "The card\n", "卡片\n"),
                aid => say!(lang, "Application {aid}\n", "应用 {aid}\n"),
            };
            for Finding { clause, name, result, detail, .. } in group {
                let (grade, colon) = match result {
                    Grade::Passed => (lang.pick("pass", "通过"), ""),
                    Grade::Failed => (lang.pick("FAIL", "失败"), lang.pick(": ", "：")),
                    Grade::Skipped => (lang.pick("skip", "跳过"), lang.pick(": ", "：")),
                };
                text += &format!("  {grade}  {clause:20}  {name}{colon}{detail}\n");
            }
        }
        let Self { passed, failed, skipped, .. } = self;
        text + &say!(
            lang,
            "{passed} passed, {failed} failed, {skipped} skipped",
            "{passed} 项通过，{failed} 项失败，{skipped} 项跳过"
        )
    }
}

impl Conformance {
    /// As a JUnit XML report.
    pub fn junit(&self) -> String {
        let (tests, Self { failed, skipped, .. }) = (self.checks.len(), self);
        let mut xml = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
             <testsuite name=\"pboc card test\" tests=\"{tests}\" failures=\"{failed}\" errors=\"0\" skipped=\"{skipped}\">\n"
        );
        for Finding { application, clause, name, result, detail } in &self.checks {
            let class = if application.is_empty() { "card" } else { application };
            let (name, detail) = (escaped(&format!("{clause}: {name}")), escaped(detail));
            let body = match result {
                Grade::Passed => String::new(),
                Grade::Failed => format!("<failure message=\"{detail}\"/>"),
                Grade::Skipped => format!("<skipped message=\"{detail}\"/>"),
            };
            xml +=
                &format!("  <testcase classname=\"{class}\" name=\"{name}\">{body}</testcase>\n");
        }
        xml + "</testsuite>\n"
    }
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;")
}
