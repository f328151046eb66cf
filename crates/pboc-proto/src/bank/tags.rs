//! Every data object of the application: its tag, its format and its names.

use pboc_core::Lang;
use pboc_core::dol::Fit;
use pboc_core::tlv::Tag;

/// How a value is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    Binary,
    /// BCD with leading zeros.
    Numeric,
    /// Digits from the left, filled with F.
    Compressed,
    /// Twelve digits of fen.
    Amount,
    /// `YYMMDD`.
    Date,
    /// `hhmmss`.
    Time,
    /// ASCII or GBK.
    Text,
    Dol,
    Template,
    /// Never shown.
    Secret,
}

/// A row of [`ALL`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Definition {
    pub tag: Tag,
    pub format: Format,
    en: &'static str,
    zh: &'static str,
}

impl Definition {
    pub fn of(tag: Tag) -> Option<&'static Self> {
        ALL.binary_search_by_key(&tag, |row| row.tag).ok().map(|index| &ALL[index])
    }

    pub fn name(&self, lang: Lang) -> &'static str {
        lang.pick(self.en, self.zh)
    }
}

/// How a data object list cuts or fills this tag's value.
pub(super) fn fit(tag: Tag) -> Fit {
    match Definition::of(tag).map(|row| row.format) {
        Some(Format::Numeric | Format::Amount | Format::Date | Format::Time) => Fit::Numeric,
        Some(Format::Compressed) => Fit::Compressed,
        _ => Fit::Other,
    }
}

macro_rules! tags {
    ($($name:ident = $tag:literal, $format:ident, $en:literal, $zh:literal;)+) => {
        $(#[doc = concat!("`", stringify!($tag), "`: ", $en, ".")]
        pub const $name: Tag = Tag($tag);)+

        /// In order of tag.
        pub const ALL: &[Definition] =
            &[$(Definition { tag: $name, format: Format::$format, en: $en, zh: $zh }),+];
    };
}

tags! {
    AID = 0x4F, Binary, "application identifier", "应用标识符";
    LABEL = 0x50, Text, "application label", "应用标签";
    TRACK2 = 0x57, Compressed, "track 2 equivalent data", "二磁道等效数据";
    PAN = 0x5A, Compressed, "primary account number", "应用主账号";
    ENTRY = 0x61, Template, "directory entry", "目录入口";
    FCI = 0x6F, Template, "file control information", "文件控制信息";
    RECORD = 0x70, Template, "record", "记录模板";
    SCRIPT_BEFORE = 0x71, Template, "issuer script, before the second GENERATE AC", "发卡行脚本模板 1";
    SCRIPT_AFTER = 0x72, Template, "issuer script, after the second GENERATE AC", "发卡行脚本模板 2";
    FORMAT_2 = 0x77, Template, "response, format 2", "响应报文模板格式 2";
    FORMAT_1 = 0x80, Binary, "response, format 1", "响应报文模板格式 1";
    AIP = 0x82, Binary, "application interchange profile", "应用交互特征";
    COMMAND_TEMPLATE = 0x83, Binary, "command template", "命令模板";
    DF_NAME = 0x84, Binary, "dedicated file name", "专用文件名称";
    SCRIPT_COMMAND = 0x86, Binary, "issuer script command", "发卡行脚本命令";
    PRIORITY = 0x87, Binary, "application priority indicator", "应用优先指示器";
    DIRECTORY_SFI = 0x88, Binary, "short file identifier of the directory", "目录短文件标识符";
    AUTHORISATION_CODE = 0x89, Text, "authorisation code", "授权码";
    RESPONSE_CODE = 0x8A, Text, "authorisation response code", "授权响应码";
    CDOL1 = 0x8C, Dol, "card risk management data object list 1", "卡片风险管理数据对象列表 1";
    CDOL2 = 0x8D, Dol, "card risk management data object list 2", "卡片风险管理数据对象列表 2";
    CVM_LIST = 0x8E, Binary, "cardholder verification method list", "持卡人验证方法列表";
    CA_INDEX = 0x8F, Binary, "certification authority public key index", "认证中心公钥索引";
    ISSUER_CERTIFICATE = 0x90, Binary, "issuer public key certificate", "发卡行公钥证书";
    ISSUER_AUTHENTICATION = 0x91, Binary, "issuer authentication data", "发卡行认证数据";
    ISSUER_REMAINDER = 0x92, Binary, "issuer public key remainder", "发卡行公钥余项";
    STATIC_SIGNATURE = 0x93, Binary, "signed static application data", "签名的静态应用数据";
    AFL = 0x94, Binary, "application file locator", "应用文件定位器";
    TVR = 0x95, Binary, "terminal verification results", "终端验证结果";
    TDOL = 0x97, Dol, "transaction certificate data object list", "交易证书数据对象列表";
    PIN_DATA = 0x99, Secret, "transaction PIN data", "交易 PIN 数据";
    DATE = 0x9A, Date, "transaction date", "交易日期";
    TSI = 0x9B, Binary, "transaction status information", "交易状态信息";
    TYPE = 0x9C, Numeric, "transaction type", "交易类型";
    DDF_NAME = 0x9D, Binary, "directory definition file name", "目录定义文件名称";
    PROPRIETARY = 0xA5, Template, "FCI proprietary template", "FCI 专有模板";
    HOLDER = 0x5F20, Text, "cardholder name", "持卡人姓名";
    EXPIRY = 0x5F24, Date, "application expiration date", "应用失效日期";
    EFFECTIVE = 0x5F25, Date, "application effective date", "应用生效日期";
    ISSUER_COUNTRY = 0x5F28, Numeric, "issuer country code", "发卡行国家代码";
    CURRENCY = 0x5F2A, Numeric, "transaction currency code", "交易货币代码";
    LANGUAGE = 0x5F2D, Text, "language preference", "首选语言";
    SERVICE_CODE = 0x5F30, Numeric, "service code", "服务码";
    PSN = 0x5F34, Numeric, "PAN sequence number", "应用主账号序列号";
    AMOUNT = 0x9F02, Amount, "amount, authorised", "授权金额";
    OTHER_AMOUNT = 0x9F03, Amount, "amount, other", "其他金额";
    TERMINAL_AID = 0x9F06, Binary, "application identifier of the terminal", "终端应用标识符";
    USAGE = 0x9F07, Binary, "application usage control", "应用用途控制";
    CARD_VERSION = 0x9F08, Binary, "application version of the card", "卡片应用版本号";
    TERMINAL_VERSION = 0x9F09, Binary, "application version of the terminal", "终端应用版本号";
    LONG_HOLDER = 0x9F0B, Text, "cardholder name, extended", "持卡人姓名扩展";
    IAC_DEFAULT = 0x9F0D, Binary, "issuer action code, default", "发卡行行为代码（缺省）";
    IAC_DENIAL = 0x9F0E, Binary, "issuer action code, denial", "发卡行行为代码（拒绝）";
    IAC_ONLINE = 0x9F0F, Binary, "issuer action code, online", "发卡行行为代码（联机）";
    IAD = 0x9F10, Binary, "issuer application data", "发卡行应用数据";
    CODE_TABLE = 0x9F11, Numeric, "issuer code table index", "发卡行代码表索引";
    PREFERRED_NAME = 0x9F12, Text, "application preferred name", "应用首选名称";
    LAST_ONLINE_ATC = 0x9F13, Binary, "last online ATC", "上次联机应用交易计数器";
    LOWER_OFFLINE_LIMIT = 0x9F14, Binary, "lower consecutive offline limit", "连续脱机交易下限";
    PIN_TRIES = 0x9F17, Binary, "PIN try counter", "PIN 尝试计数器";
    SCRIPT_ID = 0x9F18, Binary, "issuer script identifier", "发卡行脚本标识";
    TERMINAL_COUNTRY = 0x9F1A, Numeric, "terminal country code", "终端国家代码";
    FLOOR_LIMIT = 0x9F1B, Binary, "terminal floor limit", "终端最低限额";
    TERMINAL_ID = 0x9F1C, Text, "terminal identification", "终端标识";
    DEVICE_SERIAL = 0x9F1E, Text, "interface device serial number", "接口设备序列号";
    TRACK1 = 0x9F1F, Text, "track 1 discretionary data", "一磁道自定义数据";
    TIME = 0x9F21, Time, "transaction time", "交易时间";
    UPPER_OFFLINE_LIMIT = 0x9F23, Binary, "upper consecutive offline limit", "连续脱机交易上限";
    CRYPTOGRAM = 0x9F26, Binary, "application cryptogram", "应用密文";
    CID = 0x9F27, Binary, "cryptogram information data", "密文信息数据";
    ISSUER_EXPONENT = 0x9F32, Binary, "issuer public key exponent", "发卡行公钥指数";
    CAPABILITIES = 0x9F33, Binary, "terminal capabilities", "终端性能";
    CVM_RESULTS = 0x9F34, Binary, "cardholder verification method results", "持卡人验证方法结果";
    TERMINAL_TYPE = 0x9F35, Numeric, "terminal type", "终端类型";
    ATC = 0x9F36, Binary, "application transaction counter", "应用交易计数器";
    UNPREDICTABLE = 0x9F37, Binary, "unpredictable number", "不可预知数";
    PDOL = 0x9F38, Dol, "processing options data object list", "处理选项数据对象列表";
    MORE_CAPABILITIES = 0x9F40, Binary, "additional terminal capabilities", "附加终端性能";
    SEQUENCE = 0x9F41, Numeric, "transaction sequence counter", "交易序列计数器";
    APPLICATION_CURRENCY = 0x9F42, Numeric, "application currency code", "应用货币代码";
    AUTHENTICATION_CODE = 0x9F45, Binary, "data authentication code", "数据认证码";
    CARD_CERTIFICATE = 0x9F46, Binary, "ICC public key certificate", "IC 卡公钥证书";
    CARD_EXPONENT = 0x9F47, Binary, "ICC public key exponent", "IC 卡公钥指数";
    CARD_REMAINDER = 0x9F48, Binary, "ICC public key remainder", "IC 卡公钥余项";
    DDOL = 0x9F49, Dol, "dynamic data authentication data object list", "动态数据认证数据对象列表";
    SIGNED_TAGS = 0x9F4A, Binary, "static data authentication tag list", "静态数据认证标签列表";
    DYNAMIC_SIGNATURE = 0x9F4B, Binary, "signed dynamic application data", "签名的动态应用数据";
    DYNAMIC_NUMBER = 0x9F4C, Binary, "ICC dynamic number", "IC 卡动态数";
    LOG_ENTRY = 0x9F4D, Binary, "transaction log entry", "交易日志入口";
    MERCHANT = 0x9F4E, Text, "merchant name", "商户名称";
    LOG_FORMAT = 0x9F4F, Dol, "transaction log format", "交易日志格式";
    CARD_CURRENCY = 0x9F51, Numeric, "application currency code of the card", "卡片应用货币代码";
    OFFLINE_TOTAL_LIMIT = 0x9F54, Amount, "cumulative offline amount limit", "累计脱机交易金额限制";
    CARD_LOWER_LIMIT = 0x9F58, Binary, "lower consecutive offline limit of the card", "卡片连续脱机交易下限";
    CARD_UPPER_LIMIT = 0x9F59, Binary, "upper consecutive offline limit of the card", "卡片连续脱机交易上限";
    AVAILABLE = 0x9F5D, Amount, "available offline amount", "可用脱机消费金额";
    ID_NUMBER = 0x9F61, Text, "cardholder identity number", "持卡人证件号";
    ID_TYPE = 0x9F62, Compressed, "cardholder identity type", "持卡人证件类型";
    PRODUCT = 0x9F63, Binary, "product identification", "产品标识信息";
    TTQ = 0x9F66, Binary, "terminal transaction qualifiers", "终端交易属性";
    CARD_OPTIONS = 0x9F68, Binary, "card additional processes", "卡片附加处理";
    CARD_AUTHENTICATION = 0x9F69, Binary, "card authentication related data", "卡片认证相关数据";
    CARD_CVM_LIMIT = 0x9F6B, Amount, "card CVM limit", "卡片 CVM 限额";
    CTQ = 0x9F6C, Binary, "card transaction qualifiers", "卡片交易属性";
    CASH_THRESHOLD = 0x9F6D, Amount, "electronic cash reset threshold", "电子现金重置阈值";
    CASH_CODE = 0x9F74, Text, "electronic cash issuer authorisation code", "电子现金发卡行授权码";
    CASH_CEILING = 0x9F77, Amount, "electronic cash balance ceiling", "电子现金余额上限";
    CASH_LIMIT = 0x9F78, Amount, "electronic cash limit for one purchase", "电子现金单笔交易限额";
    CASH_BALANCE = 0x9F79, Amount, "electronic cash balance", "电子现金余额";
    CASH_OFFERED = 0x9F7A, Binary, "electronic cash terminal support indicator", "电子现金终端支持指示器";
    TERMINAL_CASH_LIMIT = 0x9F7B, Amount, "electronic cash limit of the terminal", "电子现金终端交易限额";
    DISCRETIONARY = 0xBF0C, Template, "FCI issuer discretionary data", "FCI 发卡行自定义数据";
    SCRIPT_RESULTS = 0xDF31, Binary, "issuer script results", "发卡行脚本结果";
    LOAD_LOG_ENTRY = 0xDF4D, Binary, "load log entry", "圈存日志入口";
    LOAD_LOG_FORMAT = 0xDF4F, Dol, "load log format", "圈存日志格式";
    SM_OFFERED = 0xDF69, Binary, "SM algorithm support indicator", "SM 算法支持指示器";
    SECOND_CURRENCY = 0xDF71, Numeric, "second currency code", "第二币种电子现金应用货币代码";
    SECOND_THRESHOLD = 0xDF76, Amount, "second currency reset threshold", "第二币种电子现金重置阈值";
    SECOND_CEILING = 0xDF77, Amount, "second currency balance ceiling", "第二币种电子现金余额上限";
    SECOND_LIMIT = 0xDF78, Amount, "second currency limit for one purchase", "第二币种电子现金单笔交易限额";
    SECOND_BALANCE = 0xDF79, Amount, "second currency balance", "第二币种电子现金余额";
}

#[test]
fn the_table_is_in_order() {
    assert!(ALL.is_sorted_by(|a, b| a.tag < b.tag));
}
