//! Keeps the targets working between runs of the fuzzer, on inputs made of its dictionary.

const DICTIONARY: &str = include_str!("words.dict");

/// Each line is quoted, and has `\xNN` as its only escape.
fn words() -> Vec<Vec<u8>> {
    let quoted = DICTIONARY.lines().filter_map(|line| line.strip_prefix('"')?.strip_suffix('"'));
    let unescape = |word: &str| {
        let mut pieces = word.split("\\x");
        let mut bytes = Vec::from(pieces.next().unwrap());
        for piece in pieces {
            bytes.push(u8::from_str_radix(&piece[..2], 16).unwrap());
            bytes.extend(piece[2..].bytes());
        }
        bytes
    };
    quoted.map(unescape).collect()
}

#[test]
fn no_string_of_words_breaks_a_parser() {
    let (words, mut random) = (words(), fastrand::Rng::with_seed(1));
    for _ in 0..3000 {
        let mut input = vec![random.u8(..)];
        for _ in 0..random.usize(1..4) {
            input.extend(random.choice(&words).unwrap());
        }
        [super::address, super::frame].iter().for_each(|target| target(&input[1..]));
        [super::message_head, super::sasl, super::proxy_header].iter().for_each(|it| it(&input));
        [super::http_head, super::websocket].iter().for_each(|target| target(&input));
    }
}

#[test]
fn an_input_of_any_length_makes_a_session() {
    for length in [0, 1, 50, 3000] {
        let mut input = vec![0; length];
        fastrand::Rng::with_seed(length as u64).fill(&mut input);
        super::session(&input);
    }
}
