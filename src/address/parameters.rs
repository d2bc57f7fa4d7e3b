//! Parameters (section 3.5): `name=value` pairs, joined by `&`.

use std::borrow::Cow;

use fluent_uri::pct_enc::{Encoder, Table, encoder};

use super::{
    Address, Error, ErrorKind,
    escape::{check, decode, encode},
    layout::split_off,
};

/// Section 4.4 has `?access_token={token}`.
const QUERY: &Table = &Table::new(b"{}").or(encoder::Query::TABLE);

const RESERVED_PREFIX: &str = "amqp:";

impl Address {
    /// Each parameter's name and value, in order, with their escapes read. `+` is not a space.
    ///
    /// ```
    /// # use amqp_onramp::address::Address;
    /// let address: Address = "orders?a=1%262&flag".parse()?;
    /// let parameters: Vec<_> = address.parameters().collect();
    /// assert_eq!(parameters, [("a".into(), "1&2".into()), ("flag".into(), "".into())]);
    /// # Ok::<(), amqp_onramp::address::Error>(())
    /// ```
    pub fn parameters(&self) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
        self.pairs().map(read_pair)
    }

    /// The value of the first parameter with this name.
    pub fn parameter(&self, name: &str) -> Option<Cow<'_, str>> {
        self.parameters().find(|(found, _)| found == name).map(|(_, value)| value)
    }

    /// Puts a parameter of any text last, in place of all that have its name.
    ///
    /// # Errors
    /// If the name starts with `amqp:`, which is reserved for OASIS specifications. Code that
    /// implements one of those can use [`Self::set_query`].
    pub fn set_parameter(&mut self, name: &str, value: &str) -> Result<(), Error> {
        let start = name.get(..RESERVED_PREFIX.len());
        if start.is_some_and(|start| start.eq_ignore_ascii_case(RESERVED_PREFIX)) {
            return Err(Error::new(ErrorKind::ReservedParameter, 0));
        }
        self.remove_parameter(name);
        let others = self.query.take().map(|others| others + "&").unwrap_or_default();
        self.query = Some(format!("{others}{}={}", encode(name), encode(value)));
        Ok(())
    }

    /// Removes every parameter with this name.
    pub fn remove_parameter(&mut self, name: &str) {
        let kept: Vec<_> = self.pairs().filter(|pair| read_pair(pair).0 != name).collect();
        self.query = (!kept.is_empty()).then(|| kept.join("&"));
    }

    /// All that is between `?` and `#`, as written.
    pub fn query(&self) -> Option<&str> {
        self.query.as_deref()
    }

    /// Sets or removes all parameters at once, as text that is already escaped.
    ///
    /// # Errors
    /// If `query` has a character that an RFC 3986 query cannot, other than a brace.
    pub fn set_query(&mut self, query: Option<&str>) -> Result<(), Error> {
        check(query.unwrap_or_default(), QUERY)?;
        self.query = query.map(str::to_owned);
        Ok(())
    }

    fn pairs(&self) -> impl Iterator<Item = &str> {
        self.query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty())
    }
}

fn read_pair(pair: &str) -> (Cow<'_, str>, Cow<'_, str>) {
    let (name, value) = split_off(pair, '=');
    (decode(name), decode(value.unwrap_or_default()))
}
