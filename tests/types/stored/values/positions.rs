//! A field that is left out never moves its neighbours.

use super::{is_unstorable, reopened, stored, survives};

mod two {
    super::stored! {
        pub struct Limits {
            pub low: Option<u32>,
            pub high: Option<u32>,
        }
    }
}

const TWO: two::Limits = two::Limits { low: Some(8), high: Some(9) };

#[test]
fn two_structs_of_one_name_keep_their_own_fields() {
    stored! {
        #[derive(Default)]
        #[serde(default)]
        struct Limits {
            #[serde(skip_serializing_if = "Option::is_none")]
            step: Option<u32>,
            low: Option<u32>,
            high: Option<u32>,
        }
    }
    for step in [None, Some(3)] {
        let three = Limits { step, low: Some(1), high: Some(2) };
        survives((TWO, three.clone()));
        survives((vec![three], Ok::<_, ()>(TWO)));
    }
}

#[test]
fn a_struct_that_is_written_under_the_name_of_another_keeps_its_fields() {
    stored! {
        #[serde(from = "Reversed")]
        struct Limits {
            low: Option<u32>,
            high: Option<u32>,
        }
        struct Reversed {
            high: Option<u32>,
            low: Option<u32>,
        }
    }
    impl From<Reversed> for Limits {
        fn from(Reversed { high, low }: Reversed) -> Self {
            Self { low, high }
        }
    }
    survives((TWO, Limits { low: Some(1), high: Some(2) }));
}

#[test]
fn a_tuple_may_leave_out_its_last_field_but_not_an_earlier_one() {
    stored! {
        struct Early(#[serde(default, skip_serializing_if = "Option::is_none")] Option<u8>, #[serde(default)] Option<u8>);
        struct Late(u8, #[serde(default, skip_serializing_if = "Option::is_none")] Option<u8>);
        enum Variant {
            Early(#[serde(default, skip_serializing)] u8, #[serde(default)] u8),
        }
    }
    survives((Late(1, None), Late(1, Some(2)), Early(Some(1), None)));
    is_unstorable(Early(None, Some(1)), "tuple");
    is_unstorable(Variant::Early(0, 1), "tuple");
}

#[test]
fn a_short_tuple_may_hold_a_struct_that_does_not_read_all_that_it_writes() {
    stored! {
        struct Meta { id: u8, #[serde(skip_deserializing)] hits: u32 }
        struct Row(Meta, #[serde(default, skip_serializing_if = "Option::is_none")] Option<u8>);
        struct Lists(#[serde(default, skip_serializing)] Vec<u16>, #[serde(default)] Vec<u16>);
    }
    assert_eq!(
        reopened::<Row>(Row(Meta { id: 1, hits: 5 }, None)).unwrap(),
        Row(Meta { id: 1, hits: 0 }, None)
    );
    is_unstorable(Lists(vec![], vec![1]), "tuple");
}
