import datetime

from entitled.v1 import account_pb2 as _account_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Action(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ACTION_UNSPECIFIED: _ClassVar[Action]
    ACTION_READ: _ClassVar[Action]
    ACTION_WRITE: _ClassVar[Action]

class Remedy(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REMEDY_UNSPECIFIED: _ClassVar[Remedy]
    REMEDY_UPGRADE: _ClassVar[Remedy]
    REMEDY_PAY: _ClassVar[Remedy]
    REMEDY_RENEW: _ClassVar[Remedy]
    REMEDY_TOP_UP: _ClassVar[Remedy]

class Phase(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    PHASE_UNSPECIFIED: _ClassVar[Phase]
    PHASE_UNSUBSCRIBED: _ClassVar[Phase]
    PHASE_ACTIVE: _ClassVar[Phase]
    PHASE_WARNING: _ClassVar[Phase]
    PHASE_GRACE: _ClassVar[Phase]
    PHASE_LAPSED: _ClassVar[Phase]

class ReasonCode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REASON_CODE_UNSPECIFIED: _ClassVar[ReasonCode]
    REASON_CODE_PLAN_INCLUDES_FEATURE: _ClassVar[ReasonCode]
    REASON_CODE_ADDON_INCLUDES_FEATURE: _ClassVar[ReasonCode]
    REASON_CODE_OVERRIDE_GRANTED: _ClassVar[ReasonCode]
    REASON_CODE_ALWAYS_ALLOWED: _ClassVar[ReasonCode]
    REASON_CODE_ENFORCEMENT_OFF: _ClassVar[ReasonCode]
    REASON_CODE_ROLE_BYPASS: _ClassVar[ReasonCode]
    REASON_CODE_BETA_PARTICIPANT: _ClassVar[ReasonCode]
    REASON_CODE_SETUP_IN_PROGRESS: _ClassVar[ReasonCode]
    REASON_CODE_READ_ONLY_ACCESS: _ClassVar[ReasonCode]
    REASON_CODE_FAIL_OPEN: _ClassVar[ReasonCode]
    REASON_CODE_TOP_UP_AVAILABLE: _ClassVar[ReasonCode]
    REASON_CODE_UNKNOWN_FEATURE: _ClassVar[ReasonCode]
    REASON_CODE_UNKNOWN_ACCOUNT: _ClassVar[ReasonCode]
    REASON_CODE_ACCOUNT_CLOSED: _ClassVar[ReasonCode]
    REASON_CODE_ACCOUNT_SUSPENDED: _ClassVar[ReasonCode]
    REASON_CODE_ACCOUNT_PENDING: _ClassVar[ReasonCode]
    REASON_CODE_OVERRIDE_DENIED: _ClassVar[ReasonCode]
    REASON_CODE_UPGRADE_REQUIRED: _ClassVar[ReasonCode]
    REASON_CODE_NO_SUBSCRIPTION: _ClassVar[ReasonCode]
    REASON_CODE_TRIAL_EXPIRED: _ClassVar[ReasonCode]
    REASON_CODE_SUBSCRIPTION_EXPIRED: _ClassVar[ReasonCode]
    REASON_CODE_SUBSCRIPTION_CANCELED: _ClassVar[ReasonCode]
    REASON_CODE_SUBSCRIPTION_PAUSED: _ClassVar[ReasonCode]
    REASON_CODE_PAYMENT_REQUIRED: _ClassVar[ReasonCode]
    REASON_CODE_LIMIT_EXCEEDED: _ClassVar[ReasonCode]
    REASON_CODE_UNKNOWN_STATUS: _ClassVar[ReasonCode]
    REASON_CODE_TRIAL_ACTIVE: _ClassVar[ReasonCode]
    REASON_CODE_EXPIRING_SOON: _ClassVar[ReasonCode]
    REASON_CODE_GRACE_PERIOD: _ClassVar[ReasonCode]
    REASON_CODE_PAST_DUE: _ClassVar[ReasonCode]
    REASON_CODE_RENEWAL_PENDING: _ClassVar[ReasonCode]
    REASON_CODE_NO_EXPIRY: _ClassVar[ReasonCode]
    REASON_CODE_UNMAPPED_PRICE: _ClassVar[ReasonCode]
    REASON_CODE_OVERAGE: _ClassVar[ReasonCode]
ACTION_UNSPECIFIED: Action
ACTION_READ: Action
ACTION_WRITE: Action
REMEDY_UNSPECIFIED: Remedy
REMEDY_UPGRADE: Remedy
REMEDY_PAY: Remedy
REMEDY_RENEW: Remedy
REMEDY_TOP_UP: Remedy
PHASE_UNSPECIFIED: Phase
PHASE_UNSUBSCRIBED: Phase
PHASE_ACTIVE: Phase
PHASE_WARNING: Phase
PHASE_GRACE: Phase
PHASE_LAPSED: Phase
REASON_CODE_UNSPECIFIED: ReasonCode
REASON_CODE_PLAN_INCLUDES_FEATURE: ReasonCode
REASON_CODE_ADDON_INCLUDES_FEATURE: ReasonCode
REASON_CODE_OVERRIDE_GRANTED: ReasonCode
REASON_CODE_ALWAYS_ALLOWED: ReasonCode
REASON_CODE_ENFORCEMENT_OFF: ReasonCode
REASON_CODE_ROLE_BYPASS: ReasonCode
REASON_CODE_BETA_PARTICIPANT: ReasonCode
REASON_CODE_SETUP_IN_PROGRESS: ReasonCode
REASON_CODE_READ_ONLY_ACCESS: ReasonCode
REASON_CODE_FAIL_OPEN: ReasonCode
REASON_CODE_TOP_UP_AVAILABLE: ReasonCode
REASON_CODE_UNKNOWN_FEATURE: ReasonCode
REASON_CODE_UNKNOWN_ACCOUNT: ReasonCode
REASON_CODE_ACCOUNT_CLOSED: ReasonCode
REASON_CODE_ACCOUNT_SUSPENDED: ReasonCode
REASON_CODE_ACCOUNT_PENDING: ReasonCode
REASON_CODE_OVERRIDE_DENIED: ReasonCode
REASON_CODE_UPGRADE_REQUIRED: ReasonCode
REASON_CODE_NO_SUBSCRIPTION: ReasonCode
REASON_CODE_TRIAL_EXPIRED: ReasonCode
REASON_CODE_SUBSCRIPTION_EXPIRED: ReasonCode
REASON_CODE_SUBSCRIPTION_CANCELED: ReasonCode
REASON_CODE_SUBSCRIPTION_PAUSED: ReasonCode
REASON_CODE_PAYMENT_REQUIRED: ReasonCode
REASON_CODE_LIMIT_EXCEEDED: ReasonCode
REASON_CODE_UNKNOWN_STATUS: ReasonCode
REASON_CODE_TRIAL_ACTIVE: ReasonCode
REASON_CODE_EXPIRING_SOON: ReasonCode
REASON_CODE_GRACE_PERIOD: ReasonCode
REASON_CODE_PAST_DUE: ReasonCode
REASON_CODE_RENEWAL_PENDING: ReasonCode
REASON_CODE_NO_EXPIRY: ReasonCode
REASON_CODE_UNMAPPED_PRICE: ReasonCode
REASON_CODE_OVERAGE: ReasonCode

class CheckRequest(_message.Message):
    __slots__ = ("account", "feature", "action", "roles", "at", "min_revision", "grace_days", "warning_days", "quantity", "member")
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    FEATURE_FIELD_NUMBER: _ClassVar[int]
    ACTION_FIELD_NUMBER: _ClassVar[int]
    ROLES_FIELD_NUMBER: _ClassVar[int]
    AT_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    GRACE_DAYS_FIELD_NUMBER: _ClassVar[int]
    WARNING_DAYS_FIELD_NUMBER: _ClassVar[int]
    QUANTITY_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    account: str
    feature: str
    action: Action
    roles: _containers.RepeatedScalarFieldContainer[str]
    at: _timestamp_pb2.Timestamp
    min_revision: int
    grace_days: int
    warning_days: int
    quantity: int
    member: str
    def __init__(self, account: _Optional[str] = ..., feature: _Optional[str] = ..., action: _Optional[_Union[Action, str]] = ..., roles: _Optional[_Iterable[str]] = ..., at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., min_revision: _Optional[int] = ..., grace_days: _Optional[int] = ..., warning_days: _Optional[int] = ..., quantity: _Optional[int] = ..., member: _Optional[str] = ...) -> None: ...

class CheckResponse(_message.Message):
    __slots__ = ("allowed", "effective_plan", "reasons", "standing", "required_plan", "upgrade_url", "valid_until", "revision", "stale", "quota", "required_addon", "remedy", "pools", "limited_by", "required_pack")
    class PoolsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Quota
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Quota, _Mapping]] = ...) -> None: ...
    ALLOWED_FIELD_NUMBER: _ClassVar[int]
    EFFECTIVE_PLAN_FIELD_NUMBER: _ClassVar[int]
    REASONS_FIELD_NUMBER: _ClassVar[int]
    STANDING_FIELD_NUMBER: _ClassVar[int]
    REQUIRED_PLAN_FIELD_NUMBER: _ClassVar[int]
    UPGRADE_URL_FIELD_NUMBER: _ClassVar[int]
    VALID_UNTIL_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    STALE_FIELD_NUMBER: _ClassVar[int]
    QUOTA_FIELD_NUMBER: _ClassVar[int]
    REQUIRED_ADDON_FIELD_NUMBER: _ClassVar[int]
    REMEDY_FIELD_NUMBER: _ClassVar[int]
    POOLS_FIELD_NUMBER: _ClassVar[int]
    LIMITED_BY_FIELD_NUMBER: _ClassVar[int]
    REQUIRED_PACK_FIELD_NUMBER: _ClassVar[int]
    allowed: bool
    effective_plan: str
    reasons: _containers.RepeatedCompositeFieldContainer[Reason]
    standing: Standing
    required_plan: str
    upgrade_url: str
    valid_until: _timestamp_pb2.Timestamp
    revision: int
    stale: bool
    quota: Quota
    required_addon: str
    remedy: Remedy
    pools: _containers.MessageMap[str, Quota]
    limited_by: str
    required_pack: str
    def __init__(self, allowed: _Optional[bool] = ..., effective_plan: _Optional[str] = ..., reasons: _Optional[_Iterable[_Union[Reason, _Mapping]]] = ..., standing: _Optional[_Union[Standing, _Mapping]] = ..., required_plan: _Optional[str] = ..., upgrade_url: _Optional[str] = ..., valid_until: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., revision: _Optional[int] = ..., stale: _Optional[bool] = ..., quota: _Optional[_Union[Quota, _Mapping]] = ..., required_addon: _Optional[str] = ..., remedy: _Optional[_Union[Remedy, str]] = ..., pools: _Optional[_Mapping[str, Quota]] = ..., limited_by: _Optional[str] = ..., required_pack: _Optional[str] = ...) -> None: ...

class BatchCheckRequest(_message.Message):
    __slots__ = ("checks",)
    CHECKS_FIELD_NUMBER: _ClassVar[int]
    checks: _containers.RepeatedCompositeFieldContainer[CheckRequest]
    def __init__(self, checks: _Optional[_Iterable[_Union[CheckRequest, _Mapping]]] = ...) -> None: ...

class BatchCheckResponse(_message.Message):
    __slots__ = ("results",)
    class Failure(_message.Message):
        __slots__ = ("code", "message")
        CODE_FIELD_NUMBER: _ClassVar[int]
        MESSAGE_FIELD_NUMBER: _ClassVar[int]
        code: int
        message: str
        def __init__(self, code: _Optional[int] = ..., message: _Optional[str] = ...) -> None: ...
    class Result(_message.Message):
        __slots__ = ("decision", "failure")
        DECISION_FIELD_NUMBER: _ClassVar[int]
        FAILURE_FIELD_NUMBER: _ClassVar[int]
        decision: CheckResponse
        failure: BatchCheckResponse.Failure
        def __init__(self, decision: _Optional[_Union[CheckResponse, _Mapping]] = ..., failure: _Optional[_Union[BatchCheckResponse.Failure, _Mapping]] = ...) -> None: ...
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    results: _containers.RepeatedCompositeFieldContainer[BatchCheckResponse.Result]
    def __init__(self, results: _Optional[_Iterable[_Union[BatchCheckResponse.Result, _Mapping]]] = ...) -> None: ...

class CheckStreamResponse(_message.Message):
    __slots__ = ("decision", "failure")
    DECISION_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    decision: CheckResponse
    failure: BatchCheckResponse.Failure
    def __init__(self, decision: _Optional[_Union[CheckResponse, _Mapping]] = ..., failure: _Optional[_Union[BatchCheckResponse.Failure, _Mapping]] = ...) -> None: ...

class GetEntitlementsRequest(_message.Message):
    __slots__ = ("account", "roles", "at", "min_revision", "member")
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    ROLES_FIELD_NUMBER: _ClassVar[int]
    AT_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    account: str
    roles: _containers.RepeatedScalarFieldContainer[str]
    at: _timestamp_pb2.Timestamp
    min_revision: int
    member: str
    def __init__(self, account: _Optional[str] = ..., roles: _Optional[_Iterable[str]] = ..., at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., min_revision: _Optional[int] = ..., member: _Optional[str] = ...) -> None: ...

class GetEntitlementsResponse(_message.Message):
    __slots__ = ("entitlements",)
    ENTITLEMENTS_FIELD_NUMBER: _ClassVar[int]
    entitlements: Entitlements
    def __init__(self, entitlements: _Optional[_Union[Entitlements, _Mapping]] = ...) -> None: ...

class WatchRequest(_message.Message):
    __slots__ = ("account", "roles", "member")
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    ROLES_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    account: str
    roles: _containers.RepeatedScalarFieldContainer[str]
    member: str
    def __init__(self, account: _Optional[str] = ..., roles: _Optional[_Iterable[str]] = ..., member: _Optional[str] = ...) -> None: ...

class WatchResponse(_message.Message):
    __slots__ = ("entitlements",)
    ENTITLEMENTS_FIELD_NUMBER: _ClassVar[int]
    entitlements: Entitlements
    def __init__(self, entitlements: _Optional[_Union[Entitlements, _Mapping]] = ...) -> None: ...

class ConsumeRequest(_message.Message):
    __slots__ = ("account", "feature", "quantity", "idempotency_key", "roles", "member", "already_used")
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    FEATURE_FIELD_NUMBER: _ClassVar[int]
    QUANTITY_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENCY_KEY_FIELD_NUMBER: _ClassVar[int]
    ROLES_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    ALREADY_USED_FIELD_NUMBER: _ClassVar[int]
    account: str
    feature: str
    quantity: int
    idempotency_key: str
    roles: _containers.RepeatedScalarFieldContainer[str]
    member: str
    already_used: bool
    def __init__(self, account: _Optional[str] = ..., feature: _Optional[str] = ..., quantity: _Optional[int] = ..., idempotency_key: _Optional[str] = ..., roles: _Optional[_Iterable[str]] = ..., member: _Optional[str] = ..., already_used: _Optional[bool] = ...) -> None: ...

class ConsumeResponse(_message.Message):
    __slots__ = ("decision", "usage_revision", "released", "released_quantity", "member_revision")
    DECISION_FIELD_NUMBER: _ClassVar[int]
    USAGE_REVISION_FIELD_NUMBER: _ClassVar[int]
    RELEASED_FIELD_NUMBER: _ClassVar[int]
    RELEASED_QUANTITY_FIELD_NUMBER: _ClassVar[int]
    MEMBER_REVISION_FIELD_NUMBER: _ClassVar[int]
    decision: CheckResponse
    usage_revision: int
    released: bool
    released_quantity: int
    member_revision: MemberRevision
    def __init__(self, decision: _Optional[_Union[CheckResponse, _Mapping]] = ..., usage_revision: _Optional[int] = ..., released: _Optional[bool] = ..., released_quantity: _Optional[int] = ..., member_revision: _Optional[_Union[MemberRevision, _Mapping]] = ...) -> None: ...

class MemberRevision(_message.Message):
    __slots__ = ("key", "revision")
    KEY_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    key: str
    revision: int
    def __init__(self, key: _Optional[str] = ..., revision: _Optional[int] = ...) -> None: ...

class ReleaseRequest(_message.Message):
    __slots__ = ("account", "idempotency_key", "quantity")
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENCY_KEY_FIELD_NUMBER: _ClassVar[int]
    QUANTITY_FIELD_NUMBER: _ClassVar[int]
    account: str
    idempotency_key: str
    quantity: int
    def __init__(self, account: _Optional[str] = ..., idempotency_key: _Optional[str] = ..., quantity: _Optional[int] = ...) -> None: ...

class ReleaseResponse(_message.Message):
    __slots__ = ("quantity", "usage_revision", "member_revision")
    QUANTITY_FIELD_NUMBER: _ClassVar[int]
    USAGE_REVISION_FIELD_NUMBER: _ClassVar[int]
    MEMBER_REVISION_FIELD_NUMBER: _ClassVar[int]
    quantity: int
    usage_revision: int
    member_revision: MemberRevision
    def __init__(self, quantity: _Optional[int] = ..., usage_revision: _Optional[int] = ..., member_revision: _Optional[_Union[MemberRevision, _Mapping]] = ...) -> None: ...

class GetUsageRequest(_message.Message):
    __slots__ = ("account", "feature", "member", "page_size", "page_token")
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    FEATURE_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    account: str
    feature: str
    member: str
    page_size: int
    page_token: str
    def __init__(self, account: _Optional[str] = ..., feature: _Optional[str] = ..., member: _Optional[str] = ..., page_size: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class GetUsageResponse(_message.Message):
    __slots__ = ("periods", "next_page_token")
    class Period(_message.Message):
        __slots__ = ("start", "end", "used", "overage", "closed")
        START_FIELD_NUMBER: _ClassVar[int]
        END_FIELD_NUMBER: _ClassVar[int]
        USED_FIELD_NUMBER: _ClassVar[int]
        OVERAGE_FIELD_NUMBER: _ClassVar[int]
        CLOSED_FIELD_NUMBER: _ClassVar[int]
        start: _timestamp_pb2.Timestamp
        end: _timestamp_pb2.Timestamp
        used: int
        overage: int
        closed: bool
        def __init__(self, start: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., end: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., used: _Optional[int] = ..., overage: _Optional[int] = ..., closed: _Optional[bool] = ...) -> None: ...
    PERIODS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    periods: _containers.RepeatedCompositeFieldContainer[GetUsageResponse.Period]
    next_page_token: str
    def __init__(self, periods: _Optional[_Iterable[_Union[GetUsageResponse.Period, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class IssueTokenRequest(_message.Message):
    __slots__ = ("account", "roles", "ttl_seconds", "audience", "min_revision", "member")
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    ROLES_FIELD_NUMBER: _ClassVar[int]
    TTL_SECONDS_FIELD_NUMBER: _ClassVar[int]
    AUDIENCE_FIELD_NUMBER: _ClassVar[int]
    MIN_REVISION_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    account: str
    roles: _containers.RepeatedScalarFieldContainer[str]
    ttl_seconds: int
    audience: str
    min_revision: int
    member: str
    def __init__(self, account: _Optional[str] = ..., roles: _Optional[_Iterable[str]] = ..., ttl_seconds: _Optional[int] = ..., audience: _Optional[str] = ..., min_revision: _Optional[int] = ..., member: _Optional[str] = ...) -> None: ...

class IssueTokenResponse(_message.Message):
    __slots__ = ("token", "expires_at")
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_FIELD_NUMBER: _ClassVar[int]
    token: str
    expires_at: _timestamp_pb2.Timestamp
    def __init__(self, token: _Optional[str] = ..., expires_at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class ListPlansRequest(_message.Message):
    __slots__ = ("account",)
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    account: str
    def __init__(self, account: _Optional[str] = ...) -> None: ...

class ListPlansResponse(_message.Message):
    __slots__ = ("plans", "addons", "packs")
    class Limit(_message.Message):
        __slots__ = ("amount", "per_unit", "soft", "reset", "per_member", "at_least")
        AMOUNT_FIELD_NUMBER: _ClassVar[int]
        PER_UNIT_FIELD_NUMBER: _ClassVar[int]
        SOFT_FIELD_NUMBER: _ClassVar[int]
        RESET_FIELD_NUMBER: _ClassVar[int]
        PER_MEMBER_FIELD_NUMBER: _ClassVar[int]
        AT_LEAST_FIELD_NUMBER: _ClassVar[int]
        amount: int
        per_unit: bool
        soft: bool
        reset: str
        per_member: bool
        at_least: bool
        def __init__(self, amount: _Optional[int] = ..., per_unit: _Optional[bool] = ..., soft: _Optional[bool] = ..., reset: _Optional[str] = ..., per_member: _Optional[bool] = ..., at_least: _Optional[bool] = ...) -> None: ...
    class Plan(_message.Message):
        __slots__ = ("id", "name", "is_default", "features", "limits", "values", "prices", "upgrade_url", "plans")
        class LimitsEntry(_message.Message):
            __slots__ = ("key", "value")
            KEY_FIELD_NUMBER: _ClassVar[int]
            VALUE_FIELD_NUMBER: _ClassVar[int]
            key: str
            value: ListPlansResponse.Limit
            def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[ListPlansResponse.Limit, _Mapping]] = ...) -> None: ...
        class ValuesEntry(_message.Message):
            __slots__ = ("key", "value")
            KEY_FIELD_NUMBER: _ClassVar[int]
            VALUE_FIELD_NUMBER: _ClassVar[int]
            key: str
            value: Setting
            def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Setting, _Mapping]] = ...) -> None: ...
        ID_FIELD_NUMBER: _ClassVar[int]
        NAME_FIELD_NUMBER: _ClassVar[int]
        IS_DEFAULT_FIELD_NUMBER: _ClassVar[int]
        FEATURES_FIELD_NUMBER: _ClassVar[int]
        LIMITS_FIELD_NUMBER: _ClassVar[int]
        VALUES_FIELD_NUMBER: _ClassVar[int]
        PRICES_FIELD_NUMBER: _ClassVar[int]
        UPGRADE_URL_FIELD_NUMBER: _ClassVar[int]
        PLANS_FIELD_NUMBER: _ClassVar[int]
        id: str
        name: str
        is_default: bool
        features: _containers.RepeatedScalarFieldContainer[str]
        limits: _containers.MessageMap[str, ListPlansResponse.Limit]
        values: _containers.MessageMap[str, Setting]
        prices: _containers.RepeatedScalarFieldContainer[str]
        upgrade_url: str
        plans: _containers.RepeatedScalarFieldContainer[str]
        def __init__(self, id: _Optional[str] = ..., name: _Optional[str] = ..., is_default: _Optional[bool] = ..., features: _Optional[_Iterable[str]] = ..., limits: _Optional[_Mapping[str, ListPlansResponse.Limit]] = ..., values: _Optional[_Mapping[str, Setting]] = ..., prices: _Optional[_Iterable[str]] = ..., upgrade_url: _Optional[str] = ..., plans: _Optional[_Iterable[str]] = ...) -> None: ...
    class Pack(_message.Message):
        __slots__ = ("id", "grants", "expires_days", "prices", "upgrade_url")
        class GrantsEntry(_message.Message):
            __slots__ = ("key", "value")
            KEY_FIELD_NUMBER: _ClassVar[int]
            VALUE_FIELD_NUMBER: _ClassVar[int]
            key: str
            value: int
            def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
        ID_FIELD_NUMBER: _ClassVar[int]
        GRANTS_FIELD_NUMBER: _ClassVar[int]
        EXPIRES_DAYS_FIELD_NUMBER: _ClassVar[int]
        PRICES_FIELD_NUMBER: _ClassVar[int]
        UPGRADE_URL_FIELD_NUMBER: _ClassVar[int]
        id: str
        grants: _containers.ScalarMap[str, int]
        expires_days: int
        prices: _containers.RepeatedScalarFieldContainer[str]
        upgrade_url: str
        def __init__(self, id: _Optional[str] = ..., grants: _Optional[_Mapping[str, int]] = ..., expires_days: _Optional[int] = ..., prices: _Optional[_Iterable[str]] = ..., upgrade_url: _Optional[str] = ...) -> None: ...
    PLANS_FIELD_NUMBER: _ClassVar[int]
    ADDONS_FIELD_NUMBER: _ClassVar[int]
    PACKS_FIELD_NUMBER: _ClassVar[int]
    plans: _containers.RepeatedCompositeFieldContainer[ListPlansResponse.Plan]
    addons: _containers.RepeatedCompositeFieldContainer[ListPlansResponse.Plan]
    packs: _containers.RepeatedCompositeFieldContainer[ListPlansResponse.Pack]
    def __init__(self, plans: _Optional[_Iterable[_Union[ListPlansResponse.Plan, _Mapping]]] = ..., addons: _Optional[_Iterable[_Union[ListPlansResponse.Plan, _Mapping]]] = ..., packs: _Optional[_Iterable[_Union[ListPlansResponse.Pack, _Mapping]]] = ...) -> None: ...

class CreateAccountRequest(_message.Message):
    __slots__ = ("account",)
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    account: str
    def __init__(self, account: _Optional[str] = ...) -> None: ...

class CreateAccountResponse(_message.Message):
    __slots__ = ("created", "revision")
    CREATED_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    created: bool
    revision: int
    def __init__(self, created: _Optional[bool] = ..., revision: _Optional[int] = ...) -> None: ...

class Entitlements(_message.Message):
    __slots__ = ("effective_plan", "standing", "features", "valid_until", "revision", "stale", "values", "trialed_plans", "plan", "addons", "top_ups")
    class Access(_message.Message):
        __slots__ = ("allowed", "reason", "quota", "remedy", "upgrade_url", "required_plan", "required_addon", "required_pack")
        ALLOWED_FIELD_NUMBER: _ClassVar[int]
        REASON_FIELD_NUMBER: _ClassVar[int]
        QUOTA_FIELD_NUMBER: _ClassVar[int]
        REMEDY_FIELD_NUMBER: _ClassVar[int]
        UPGRADE_URL_FIELD_NUMBER: _ClassVar[int]
        REQUIRED_PLAN_FIELD_NUMBER: _ClassVar[int]
        REQUIRED_ADDON_FIELD_NUMBER: _ClassVar[int]
        REQUIRED_PACK_FIELD_NUMBER: _ClassVar[int]
        allowed: bool
        reason: ReasonCode
        quota: Quota
        remedy: Remedy
        upgrade_url: str
        required_plan: str
        required_addon: str
        required_pack: str
        def __init__(self, allowed: _Optional[bool] = ..., reason: _Optional[_Union[ReasonCode, str]] = ..., quota: _Optional[_Union[Quota, _Mapping]] = ..., remedy: _Optional[_Union[Remedy, str]] = ..., upgrade_url: _Optional[str] = ..., required_plan: _Optional[str] = ..., required_addon: _Optional[str] = ..., required_pack: _Optional[str] = ...) -> None: ...
    class Held(_message.Message):
        __slots__ = ("id", "name", "quantity", "renews_at", "ends_at")
        ID_FIELD_NUMBER: _ClassVar[int]
        NAME_FIELD_NUMBER: _ClassVar[int]
        QUANTITY_FIELD_NUMBER: _ClassVar[int]
        RENEWS_AT_FIELD_NUMBER: _ClassVar[int]
        ENDS_AT_FIELD_NUMBER: _ClassVar[int]
        id: str
        name: str
        quantity: int
        renews_at: _timestamp_pb2.Timestamp
        ends_at: _timestamp_pb2.Timestamp
        def __init__(self, id: _Optional[str] = ..., name: _Optional[str] = ..., quantity: _Optional[int] = ..., renews_at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., ends_at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...
    class Balance(_message.Message):
        __slots__ = ("id", "feature", "amount", "remaining", "expires_at")
        ID_FIELD_NUMBER: _ClassVar[int]
        FEATURE_FIELD_NUMBER: _ClassVar[int]
        AMOUNT_FIELD_NUMBER: _ClassVar[int]
        REMAINING_FIELD_NUMBER: _ClassVar[int]
        EXPIRES_AT_FIELD_NUMBER: _ClassVar[int]
        id: str
        feature: str
        amount: int
        remaining: int
        expires_at: _timestamp_pb2.Timestamp
        def __init__(self, id: _Optional[str] = ..., feature: _Optional[str] = ..., amount: _Optional[int] = ..., remaining: _Optional[int] = ..., expires_at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...
    class FeaturesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Entitlements.Access
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Entitlements.Access, _Mapping]] = ...) -> None: ...
    class ValuesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Setting
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Setting, _Mapping]] = ...) -> None: ...
    EFFECTIVE_PLAN_FIELD_NUMBER: _ClassVar[int]
    STANDING_FIELD_NUMBER: _ClassVar[int]
    FEATURES_FIELD_NUMBER: _ClassVar[int]
    VALID_UNTIL_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    STALE_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    TRIALED_PLANS_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    ADDONS_FIELD_NUMBER: _ClassVar[int]
    TOP_UPS_FIELD_NUMBER: _ClassVar[int]
    effective_plan: str
    standing: Standing
    features: _containers.MessageMap[str, Entitlements.Access]
    valid_until: _timestamp_pb2.Timestamp
    revision: int
    stale: bool
    values: _containers.MessageMap[str, Setting]
    trialed_plans: _containers.RepeatedScalarFieldContainer[str]
    plan: Entitlements.Held
    addons: _containers.RepeatedCompositeFieldContainer[Entitlements.Held]
    top_ups: _containers.RepeatedCompositeFieldContainer[Entitlements.Balance]
    def __init__(self, effective_plan: _Optional[str] = ..., standing: _Optional[_Union[Standing, _Mapping]] = ..., features: _Optional[_Mapping[str, Entitlements.Access]] = ..., valid_until: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., revision: _Optional[int] = ..., stale: _Optional[bool] = ..., values: _Optional[_Mapping[str, Setting]] = ..., trialed_plans: _Optional[_Iterable[str]] = ..., plan: _Optional[_Union[Entitlements.Held, _Mapping]] = ..., addons: _Optional[_Iterable[_Union[Entitlements.Held, _Mapping]]] = ..., top_ups: _Optional[_Iterable[_Union[Entitlements.Balance, _Mapping]]] = ...) -> None: ...

class Setting(_message.Message):
    __slots__ = ("flag", "whole", "number", "text", "list")
    class List(_message.Message):
        __slots__ = ("values",)
        VALUES_FIELD_NUMBER: _ClassVar[int]
        values: _containers.RepeatedCompositeFieldContainer[Setting]
        def __init__(self, values: _Optional[_Iterable[_Union[Setting, _Mapping]]] = ...) -> None: ...
    FLAG_FIELD_NUMBER: _ClassVar[int]
    WHOLE_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    LIST_FIELD_NUMBER: _ClassVar[int]
    flag: bool
    whole: int
    number: float
    text: str
    list: Setting.List
    def __init__(self, flag: _Optional[bool] = ..., whole: _Optional[int] = ..., number: _Optional[float] = ..., text: _Optional[str] = ..., list: _Optional[_Union[Setting.List, _Mapping]] = ...) -> None: ...

class Standing(_message.Message):
    __slots__ = ("plan", "status", "phase", "expires_at", "days_until_expiration", "message")
    PLAN_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    PHASE_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_FIELD_NUMBER: _ClassVar[int]
    DAYS_UNTIL_EXPIRATION_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    plan: str
    status: _account_pb2.SubscriptionStatus
    phase: Phase
    expires_at: _timestamp_pb2.Timestamp
    days_until_expiration: int
    message: str
    def __init__(self, plan: _Optional[str] = ..., status: _Optional[_Union[_account_pb2.SubscriptionStatus, str]] = ..., phase: _Optional[_Union[Phase, str]] = ..., expires_at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., days_until_expiration: _Optional[int] = ..., message: _Optional[str] = ...) -> None: ...

class Quota(_message.Message):
    __slots__ = ("limit", "used", "remaining", "resets_at", "overage", "cap", "rolled_over", "debt")
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    USED_FIELD_NUMBER: _ClassVar[int]
    REMAINING_FIELD_NUMBER: _ClassVar[int]
    RESETS_AT_FIELD_NUMBER: _ClassVar[int]
    OVERAGE_FIELD_NUMBER: _ClassVar[int]
    CAP_FIELD_NUMBER: _ClassVar[int]
    ROLLED_OVER_FIELD_NUMBER: _ClassVar[int]
    DEBT_FIELD_NUMBER: _ClassVar[int]
    limit: int
    used: int
    remaining: int
    resets_at: _timestamp_pb2.Timestamp
    overage: int
    cap: int
    rolled_over: int
    debt: int
    def __init__(self, limit: _Optional[int] = ..., used: _Optional[int] = ..., remaining: _Optional[int] = ..., resets_at: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., overage: _Optional[int] = ..., cap: _Optional[int] = ..., rolled_over: _Optional[int] = ..., debt: _Optional[int] = ...) -> None: ...

class Reason(_message.Message):
    __slots__ = ("code", "message")
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    code: ReasonCode
    message: str
    def __init__(self, code: _Optional[_Union[ReasonCode, str]] = ..., message: _Optional[str] = ...) -> None: ...
