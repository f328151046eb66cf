//! `pboc quickstart`: the life of a card.

use serde_json::json;

use super::tour::{PIN, Tour, unused};
use crate::context::{Context, tr};
use crate::report::{Report, Result};

pub(super) fn run(context: &Context) -> Result<Report> {
    let (mut tour, folder) = Tour::begin(context)?;
    let (number, [card, sam]) = unused(&folder, [("purse", "card"), ("psam", "card")]);

    tour.step(&[
        &"card",
        &"issue",
        &"purse",
        &"--number",
        &format!("3104{number}"),
        &"--pin",
        &PIN,
        &"--name",
        &"测试卡",
        &"--out",
        &card,
    ])?;
    tour.step(&[&"card", &"issue", &"psam", &"--number", &number, &"--out", &sam])?;
    tour.step(&[&"load", &"100", &"--card", &card, &"--pin", &PIN])?;
    tour.step(&[&"pay", &"12.50", &"--card", &card, &"--sam", &sam])?;
    tour.step(&[&"balance", &"--card", &card])?;
    tour.step(&[&"clear"])?;
    tour.step(&[&"audit"])?;

    let next = tour.typed(&[&"pay", &"3", &"--card", &card, &"--trace", &"-"]);
    let json = json!({ "card": card.to_string_lossy(), "sam": sam.to_string_lossy(), "steps": tour.steps });
    Ok(Report::new(
        json,
        tr!(
            "The files are yours to keep. Next, watch a payment on the wire:\n  {next}",
            "这些文件可以继续使用。接下来可以观察一笔支付的报文：\n  {next}"
        ),
    ))
}
