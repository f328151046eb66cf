//! Clearing files as people save them.

use pboc_core::Explain;
use pboc_core::text::to_gbk;
use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};

use crate::world::{SERIAL, World, counts, csv};

const HEADER: &str = "serial,counter,type,amount_fen,terminal,terminal_counter,date,time,tac";

/// A world that has cleared one row from a clean file, and that row's TAC.
fn cleared_once() -> (World, String) {
    let mut world = World::new();
    let record = world.purchase(SERIAL, 41, 1250);
    let clean =
        format!("00003104000000000017,41,06,1250,000000000123,41,20261220,081530,{}", record.tac);
    assert_eq!(csv(&[record]), format!("{HEADER}\n{clean}\n"));
    assert_eq!(counts(&world.clear(csv(&[record])).unwrap()), (1, 0, 0));
    (world, record.tac.to_string())
}

#[test]
fn every_spelling_is_the_same_transaction() {
    let (world, tac) = cleared_once();
    let plain = format!("{HEADER}\r\n3104000000000017,41,6,1250,123,41,2026/12/20,81530,{tac}");
    let chinese = format!(
        "食堂 12 月,流水\n\n交易日期;交易时间;卡号;交易金额(元);TAC;交易类型;终端号;终端交易序号;脱机交易序号;备注\n;;;\n\
         2026年12月20日;8:15:30;3104000000000017;12.50;{tac};06;123;41;41;\"两行\n\"\"备注\"\"\"\n合计;;;12.50\n"
    );
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for (index, file) in [
        plain.clone().into_bytes(),
        format!("\u{FEFF}{plain}\r\n\r\n{HEADER}\r\n").into_bytes(),
        format!("sep=;\r{}", plain.replace(',', " ; ").replace("\r\n", "\r")).into_bytes(),
        plain.to_lowercase().replace("terminal_counter", "Terminal Counter").into_bytes(),
        utf16(&format!("\u{FEFF}{}", plain.replace(',', "\t"))),
        utf16(&plain),
        format!("{HEADER}\n3 104 000 000 000 017,4.1E+01,6,1.250,1.2300E+02,41,20.261.220,81 530,{tac}").into_bytes(),
        to_gbk(&chinese).unwrap(),
        chinese.into_bytes(),
        format!(
            "{HEADER}\n=\"00003104000000000017\",41.0,'06,\"1,250\",123,41,46376,8:15:30 AM,0x{tac}\n"
        )
        .into_bytes(),
    ]
    .iter()
    .enumerate()
    {
        let cleared = world.clear(file).unwrap();
        assert_eq!(counts(&cleared), (0, 1, 0), "file {index}: {:?}", cleared.rejects);
    }
}

#[test]
fn the_tac_tells_whether_a_whole_number_under_a_bare_heading_is_yuan_or_fen() {
    let mut world = World::new();
    let file = csv(&[world.purchase(SERIAL, 1, 1200), world.purchase(SERIAL, 2, 35)]);
    let saved = file.replace("amount_fen", "金额").replace(",1200,", ",12,");
    assert_eq!(counts(&world.clear(saved.replace("金额", "金额(分)")).unwrap()), (1, 0, 1));
    let cleared = world.clear(saved).unwrap();
    assert_eq!((counts(&cleared), cleared.amount.fen()), ((1, 1, 0), 1200));
}

#[test]
fn stray_quotes_hide_no_row_and_a_long_one_is_cut_between_characters() {
    let mut world = World::new();
    let file = csv(&[world.purchase(SERIAL, 1, 100), world.purchase(SERIAL, 2, 200)]);
    let rows: Vec<_> = file.lines().collect();
    let stray = format!("{HEADER},note\n{},\"east\n{},size 12\"\n", rows[1], rows[2]);
    assert_eq!(counts(&world.clear(stray).unwrap()), (1, 0, 1));
    for padding in ["", "a", "aa"] {
        let long = format!("{HEADER}\n\"x\ny\",{padding}{}\n{}", "中".repeat(30_000), rows[2]);
        assert_eq!(counts(&world.clear(long).unwrap()), (0, 1, 2));
    }
}

#[test]
fn a_workbook_is_read_with_its_numbers_dates_and_sheets() {
    let (world, tac) = cleared_once();
    let mut workbook = Workbook::new();
    workbook.add_worksheet().write(0, 0, "封面").unwrap();
    let sheet = workbook.add_worksheet();
    sheet.write_row(2, 1, HEADER.split(',')).unwrap();
    let (date, time) = (
        ExcelDateTime::from_ymd(2026, 12, 20).unwrap(),
        ExcelDateTime::from_hms(8, 15, 30).unwrap(),
    );
    for row in [3, 5] {
        sheet.write_row(row, 2, [41, 6, 1250, 123, 41]).unwrap();
        sheet.write_with_format(row, 7, &date, &Format::new().set_num_format("yyyy/m/d")).unwrap();
        sheet.write_with_format(row, 8, &time, &Format::new().set_num_format("h:mm:ss")).unwrap();
        sheet.write(row, 9, &tac).unwrap();
    }
    sheet.write(3, 1, "3104000000000017").unwrap().write(5, 1, 3_104_000_000_000_010.0).unwrap();
    let file = workbook.save_to_buffer().unwrap();
    let cleared = world.clear(&file).unwrap();
    assert_eq!(counts(&cleared), (0, 1, 1));
    assert!(
        cleared.rejects[0]
            .explain(Default::default())
            .contains("line 6: serial is 3.10400000000001E+15: a spreadsheet")
    );
    assert!(
        world
            .clear(&file[..file.len() / 2])
            .unwrap_err()
            .to_string()
            .contains("workbook cannot be read")
    );
}

#[test]
fn a_bad_row_is_named_and_does_not_stop_the_next() {
    let (world, tac) = cleared_once();
    let good = format!("3104000000000017,41,06,1250,123,41,20261220,081530,{tac}");
    for (bad, cause) in [
        (good.replace("3104000000000017", "3.104E+15"), "serial is 3.104E+15: a spreadsheet"),
        (good.replace("3104000000000017", "3104000000000010"), "cut the serial to 15 digits"),
        (good.replace("1250", "-1250"), "amount_fen is -1250: a whole number"),
        (good.replace("1250", "12.5"), "amount_fen is 12.5: a whole number"),
        (good.replacen("41,", "4E+01,", 1), "counter is 4E+01: a spreadsheet"),
        (good.replacen("41,", "65536,", 1), "counter is 65536"),
        (good.replace("20261220", "12/20/2026"), "year first"),
        (good.replace("081530", "8:15"), "a time with seconds"),
        (good.replace(&format!(",{tac}"), ""), "tac is empty"),
        (good.replace("1250", "\"1250"), "quotation mark"),
        (good.replace("06", "\0\u{1B}[2J"), "type is \u{FFFD}[2J"),
        ("9".repeat(3_000_000), "longer than 65536 bytes"),
    ] {
        let cleared = world.clear(format!("{HEADER}\n\n{bad}\n{good}\n")).unwrap();
        assert_eq!(counts(&cleared), (0, 1, 1), "{cause}");
        let message = cleared.rejects[0].explain(Default::default());
        assert!(message.contains("line 3: ") && message.contains(cause), "{message}");
    }
}

#[test]
fn a_file_that_is_no_clearing_file_is_refused_whole() {
    let world = World::new();
    for (file, cause) in [
        (Vec::new(), "no header"),
        (HEADER.replace(",tac", "").into_bytes(), ": tac not found"),
        (format!("{HEADER},TAC").into_bytes(), "two columns are named tac"),
        (vec![b'x'; 20 << 20], "not a table"),
        (vec![0xD0, 0xCF, 0x11, 0xE0], "save it as .xlsx"),
    ] {
        let error = world.clear(file).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
