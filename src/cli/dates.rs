//! The flags that say how to read dates.

use chrono::{SubsecRound, Utc};
use chrono_tz::Tz;
use clap::Args;
use entitled_core::{
    input::{
        date::{Edge, Order, Rules},
        value,
    },
    limits::Invalid,
};
use pbjson_types::Timestamp;

use crate::wire::timestamp;

#[derive(Args, Clone, Copy)]
pub struct DateFlags {
    /// The zone of dates and times that name none, such as Europe/Berlin
    #[arg(long, value_name = "ZONE", default_value = "UTC", value_parser = zone)]
    timezone: Tz,
    /// Read 02/03/2027 as 2 March
    #[arg(long, conflicts_with_all = ["month_first", "year_first"])]
    day_first: bool,
    /// Read 02/03/2027 as February 3
    #[arg(long, conflicts_with = "year_first")]
    month_first: bool,
    /// Read 27/02/03 as 3 February 2027
    #[arg(long)]
    year_first: bool,
}

impl DateFlags {
    pub fn rules(self) -> Rules {
        let flags = [
            (self.day_first, Order::DayFirst),
            (self.month_first, Order::MonthFirst),
            (self.year_first, Order::YearFirst),
        ];
        let order = flags.into_iter().find(|it| it.0).map(|it| it.1.into());
        Rules {
            zone: self.timezone,
            orders: order.unwrap_or_default(),
            now: Some(Utc::now().trunc_subsecs(0)),
        }
    }

    pub fn read(
        self,
        flag: &str,
        text: Option<&str>,
        edge: Edge,
    ) -> Result<Option<Timestamp>, Invalid> {
        let time = text.map(|text| self.rules().parse(text, edge)).transpose();
        Ok(time.map_err(|why| Invalid::new(flag, why))?.map(timestamp))
    }
}

fn zone(text: &str) -> Result<Tz, &'static str> {
    Tz::from_str_insensitive(value::trim(text)).map_err(|_| "expected a zone such as Europe/Berlin")
}
