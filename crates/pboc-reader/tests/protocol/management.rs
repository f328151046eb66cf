//! Start-up, the panel and the management commands (5.1, 5.2.1, 8.1).

use pboc_core::text;
use pboc_reader::{Baud, Beep, Command, Fault, Features, Light, Slot, State, Status};

use super::*;

fn looks(bench: &Bench) -> (State, Light, Light) {
    let panel = bench.reader.panel();
    (panel.state, panel.green, panel.red)
}

#[test]
fn a_soft_reset_byte_for_byte() {
    assert_eq!(Bench::new().feed(&bytes("02 0002 3112 23 03")), bytes("02 0002 0000 00 03"));
}

#[test]
fn the_version_has_the_function_byte_of_table_16() {
    let mut bench = Bench::with(|config| {
        config.features = Features::ALL.without(Features::CONTACT).without(Features::DISPLAY);
    });
    let maker = format!("pboc {}", env!("CARGO_PKG_VERSION"));
    let tail = format!("{:02X} {}", maker.len(), Hex(maker.as_bytes()));
    bench.expect("3111", &format!("0000 0610 6C 0000000000 0000000000000000 {tail}"));
}

#[test]
fn the_baud_rate_outlives_a_soft_reset_but_not_a_power_cut() {
    let mut bench = Bench::new();
    for (code, rate) in [(0, 9600), (1, 19200), (2, 38400), (3, 57600), (4, 115_200)] {
        bench.expect(&format!("3001 0{code}"), "0000");
        assert_eq!(bench.reader.baud().bits_per_second(), rate);
    }
    bench.expect("3001 05", "0001");
    bench.expect("3112", "0000");
    assert_eq!(bench.reader.baud(), Baud::B115200);
    bench.reader.switch_off();
    assert_eq!(looks(&bench), (State::Off, Light::Off, Light::Off));
    assert_eq!(bench.feed(&framed("3112")), []);
    bench.reader.switch_on(bench.now).unwrap();
    assert_eq!(bench.reader.baud(), Baud::B57600);
}

#[test]
fn a_payment_walks_through_table_2() {
    let mut bench = Bench::new();
    assert_eq!(looks(&bench), (State::Starting, Light::On, Light::On));
    assert_eq!(bench.reader.panel().beep.map(|beep| beep.times), Some(1));
    bench.after(1000);
    assert_eq!(looks(&bench), (State::Idle, Light::On, Light::Off));
    assert_eq!(bench.lines(), ["", "中国银联IC卡", "欢迎使用", ""]);

    bench.expect("3115 00 00010000 00000000", "0000");
    bench.expect_wait("3224 FFFF");
    bench.after(60_000);
    assert_eq!(looks(&bench), (State::Searching, Light::Blinking, Light::Off));
    assert_eq!(bench.lines(), ["中国银联IC卡", "消费金额: 100.00", "请刷卡……", "欢迎使用"]);

    bench.reader.present(Echo::new(), type_a());
    assert_eq!(bench.after(0), framed(ACTIVATED));
    assert_eq!(looks(&bench), (State::Processing, Light::On, Light::Off));
    assert_eq!(bench.lines(), ["中国银联IC卡", "消费金额: 100.00", "", "欢迎使用"]);

    bench.expect("3115 01 00010000 00024500", "0000");
    bench.expect("3225 0000", "0000");
    assert_eq!(looks(&bench), (State::Succeeded, Light::On, Light::Off));
    assert_eq!(bench.lines(), ["中国银联IC卡", "交易成功!", "卡片余额: 245.00", "欢迎使用"]);
    bench.after(3000);
    assert_eq!(looks(&bench), (State::Idle, Light::On, Light::Off));
}

#[test]
fn lights_and_buzzer_obey() {
    let mut bench = Bench::new();
    bench.expect("3114 7F", "0000");
    bench.after(10_000);
    assert_eq!(looks(&bench), (State::Idle, Light::Off, Light::On));
    bench.expect("3113 01F4 03", "0000");
    assert_eq!(bench.reader.panel().beep, Some(Beep { millis: 500, times: 3 }));
    bench.expect("3112", "0000");
    assert_eq!(looks(&bench), (State::Starting, Light::On, Light::On));
    assert_eq!(bench.reader.panel().soundings, 3);
}

#[test]
fn every_notice_is_in_gb_2312() {
    let mut bench = Bench::new();
    for (flag, shown) in
        ["卡片余额", "交易成功", "交易失败", "余额不足", "交易异常"].iter().enumerate()
    {
        bench.expect(&format!("3115 0{flag} 00000250 00000100"), "0000");
        let all = bench.lines().concat();
        assert!(all.contains(shown), "{all}");
        // What GBK adds to GB 2312 has a byte from 40 to A0 in its pair.
        let wide: String = all.chars().filter(|c| !c.is_ascii()).collect();
        assert!(text::to_gbk(&wide).unwrap().iter().all(|&byte| byte >= 0xA1), "{all}");
    }
}

#[test]
fn a_failed_self_test_raises_an_alarm_until_a_clean_reset() {
    let mut bench = Bench::new();
    bench.reader.insert(Slot::SAM, Echo::dead()).unwrap();
    assert_eq!(bench.reader.switch_on(bench.now), Err(Fault::Sam(Slot::SAM)));
    bench.expect("3224 0000", "3005");
    bench.after(10_000);
    assert_eq!(looks(&bench), (State::Alarm, Light::Off, Light::On));
    assert_eq!(bench.lines()[1..3], ["自检失败", "PSAM 10 故障"]);
    bench.reader.remove(Slot::SAM);
    bench.expect("3112", "0000");
    assert_eq!(looks(&bench).0, State::Starting);

    let mut bench = Bench::with(|config| config.broken_antenna = true);
    bench.reader.present(Echo::new(), type_a());
    bench.expect("3224 FFFF", "3005");
    assert_eq!(looks(&bench).0, State::Alarm);
}

#[test]
fn a_missing_part_has_its_own_status() {
    let mut bench = Bench::with(|config| config.features = Features(0));
    for (answer, commands) in [
        ("0001", &["3113 0064 01", "3114 80", "3115 00 00000000 00000000"][..]),
        ("1001", &["3221 00", "3222 0005 00", "3223 0F", "3226 00 00A40000"]),
        ("2001", &["3221 10", "3222 0000 10", "3223 1F", "3226 10 00A40000"]),
        ("3001", &["3224 FFFF", "3225 0000", "3226 FF 00A40000"]),
    ] {
        commands.iter().for_each(|command| bench.expect(command, answer));
    }
}

#[test]
fn all_34_statuses_of_appendix_a_have_names() {
    let named: Vec<_> = (0..=0xFFFF).filter(|&it| Status(it).meaning(Lang::Zh).is_some()).collect();
    let table = bytes(
        "0000 0001 1001 1002 1003 1004 1005 1006 1007 2001 2003 2004 2005 2006 2007 3001 3004 \
         3005 3006 3007 3008 3009 6001 6020 6021 6022 6023 6030 6031 6032 6033 6040 6041 6042",
    );
    assert_eq!(named.iter().flat_map(|it| it.to_be_bytes()).collect::<Vec<_>>(), table);
}

#[test]
fn each_command_keeps_its_bytes_and_has_its_clause_s_name() {
    for (data, name) in [
        ("3001 04", "通讯参数设置"),
        ("3111", "查看读写器版本信息"),
        ("3112", "软复位读写器"),
        ("3113 0102 03", "蜂鸣器控制"),
        ("3114 40", "设置 LED 灯状态"),
        ("3115 03 12345678 99999999", "设置显示屏状态"),
        ("3221 1F", "判断卡片状态"),
        ("3222 0102 03", "卡上电"),
        ("3223 10", "卡下电"),
        ("3224 0102", "激活非接触式卡"),
        ("3225 FFFF", "设置卡片为 Halt 状态"),
        ("3226 FF 0084000004", "应用层命令传输"),
    ] {
        let data = bytes(data);
        let command = Command::parse(&data).unwrap();
        assert_eq!((command.name(Lang::Zh), &command.to_bytes().unwrap()), (name, &data));
    }
}

#[test]
fn a_balance_of_0_is_shown_as_table_23_has_it() {
    let mut bench = Bench::with(|config| config.no_price = true);
    for flag in ["00", "03"] {
        bench.expect(&format!("3115 {flag} 00000250 00000000"), "0000");
        assert!(bench.lines().concat().contains("卡片余额: 0.00"), "{:?}", bench.lines());
    }
}
