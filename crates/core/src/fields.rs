//! The one description of a fact's fields.

/// Declares a fact's struct, its stored JSON and its packing for the cache.
///
/// A field that is not `required` is left out of the JSON while it is empty, so an older release can
/// read every fact that makes no use of a new field. `derived` fields are the service's own.
///
/// With `as NAME`, it also exports a macro that hands the stated fields' names to another macro.
/// The wire and import are built from those names, so the build fails until both have a new field.
macro_rules! fact {
    (
        $(#[$attribute:meta])*
        pub struct $type:ident $(as $export:ident)? {
            required { $($(#[$required_doc:meta])* $required:ident: $required_type:ty,)* }
            optional { $($(#[$optional_doc:meta])* $optional:ident: $optional_type:ty,)* }
            $(derived { $($(#[$derived_doc:meta])* $derived:ident: $derived_type:ty,)* })?
        }
    ) => {
        #[derive(Debug, Clone, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        $(#[$attribute])*
        pub struct $type {
            $($(#[$required_doc])* pub $required: $required_type,)*
            $(
                $(#[$optional_doc])*
                #[serde(default, skip_serializing_if = "crate::fields::is_empty")]
                pub $optional: $optional_type,
            )*
            $($(
                $(#[$derived_doc])*
                #[serde(default, skip_serializing_if = "crate::fields::is_empty")]
                pub $derived: $derived_type,
            )*)?
        }
        $crate::packing::pack_struct!($type: $($required)* $($optional)* $($($derived)*)?);
        $crate::fields::export!($($export)? { $type { $($required)* $($optional)* } { $($($derived)*)? } });
    };
}
pub(crate) use fact;

macro_rules! export {
    ({ $($names:tt)* }) => {};
    ($export:ident { $($names:tt)* }) => {
        #[macro_export]
        macro_rules! $export {
            ($then:ident) => { $then! { $($names)* } };
        }
    };
}
pub(crate) use export;

pub fn is_empty<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
