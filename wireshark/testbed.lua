-- Shows the testbed's messages, evidence and test packets: wireshark -X lua_script:testbed.lua FILE
-- BGP's own messages go on to Wireshark's dissector.

local testbed = Proto("testbed", "BGP testbed")
local bgp, fields = Dissector.get("bgp"), {}
local HEADER, UPDATE, TALK, TRAIN_ID = 19, 2, 240, 0xB97E
local BGP_PORT, POST_PORT, PROBE_PORT, STEADY_PORT, TEST_PORT = 179, 2179, 40179, 40180, 40181

local function words(text, first)
    local named, number = {}, first or 1
    for word in text:gmatch("%S+") do
        named[number], number = word, number + 1
    end
    return named
end

-- Each group has the fields testbed.GROUP.NAME, of a type or with the words for their values.
for group, members in pairs({
    message = { defence = "string", payload = "bytes" },
    bnte = {
        verb = words("quote accept give_up warn clear dismiss"), from_requester = "uint8",
        bandwidth = "double", loss = "double", jitter = "double", delay = "double", price = "double",
    },
    witness = {
        kind = words("question answer"), flow = "uint32", provider = "uint32", digest = "bytes",
        delay_s = "double", spread_s = "double", gap_s = "double", passing = "double",
        pings = "double", arrival = "double",
    },
    dttm = {
        verb = words("ask vouch show shown revoke stand_in hub_lives standing_in release"),
        part = "bytes",
    },
    next_hop = {
        kind = words("fresh routine pressing - doubt alarm excuse"), tick = "uint32", a = "uint32",
        b = "uint32", before = "uint32", ttl = "uint8",
    },
    airs = {
        verb = words("invite join evaluate evaluation prove evidence rate rate_member rating "
            .. "no_rating confirm confirmed denied unsure complaint"),
        about = "uint32", value = "double",
    },
    coism = {
        mac = "bytes", kind = words("request answer notice valid invalid"), id = "uint32",
        origin = "uint32", validated = "uint8", result = words("unknown true bogus", 0),
        server = "uint32", way = "uint32", told = "bytes", signature = "bytes",
    },
    route = { ipv4 = "ipv4", ipv6 = "ipv6", length = "uint8", asn = "uint32" },
    evidence = { source = "bytes", asn = "uint32", signed_at_us = "uint64", signature = "bytes" },
    probe = { number = "uint64" },
    train = { defence = "uint8", number = "uint32", forwarded = "uint8" },
}) do
    for name, kind in pairs(members) do
        local key = group .. "." .. name
        fields[key] = type(kind) == "table"
            and ProtoField.uint8("testbed." .. key, name, base.DEC, kind)
            or ProtoField[kind]("testbed." .. key, name)
    end
end
testbed.fields = fields

-- Goes through some bytes, and shows what it takes of them.
local Reader = {}
Reader.__index = Reader

local function reader(range, tree, at)
    return setmetatable({ range = range, tree = tree, at = at or 0 }, Reader)
end

function Reader:left()
    return self.range:len() - self.at
end

function Reader:take(size)
    self.at = self.at + size
    return self.range:range(self.at - size, size)
end

function Reader:show(key, size)
    if size > 0 then
        local range = self:take(size)
        self.tree:add(fields[key], range)
        return range
    end
end

function Reader:each(group, names, size)
    for name in names:gmatch("%S+") do self:show(group .. "." .. name, size) end
end

function Reader:part(size, title)
    local range = self:take(size)
    return reader(range, self.tree:add(range, title))
end

function Reader:path(key)
    for _ = 1, self:take(2):uint() do self:show(key, 4) end
end

function Reader:claim()
    self:show("route.length", 1)
    local size = self:take(1):uint()
    self:show(size == 4 and "route.ipv4" or "route.ipv6", size)
    self:path("route.asn")
end

local said = {}

function said.bnte(r, posted)
    if not posted then
        r:each("bnte", "verb from_requester", 1)
        for name in (r:left() > 0 and "bandwidth loss jitter delay price" or ""):gmatch("%S+") do
            local bits = r:take(2)
            local value = tonumber(bits:bitfield(6, 10) .. "e" .. (bits:bitfield(0, 6) - 32))
            r.tree:add(fields["bnte." .. name], bits, value)
        end
        return
    end
    local asks = r:show("witness.kind", 1):uint() == 1
    r:each("witness", asks and "flow provider" or "flow", 4)
    if not asks then r:each("witness", "delay_s spread_s gap_s passing pings", 8) end
    while r:left() > 0 do r:show(asks and "witness.digest" or "witness.arrival", 8) end
end

function said.dttm(r)
    r:show("dttm.verb", 1)
    while r:left() > 0 do r:show("dttm.part", r:take(2):uint()) end
end
said.ttm, said.sbgp = said.dttm, said.dttm

function said.next_hop(r)
    while r:left() > 0 do
        local entry = r:part(36, "Entry")
        entry:show("next_hop.kind", 1)
        entry:each("next_hop", "tick a b", 4)
        local is_v4 = entry:take(1):uint() == 4
        entry:show("route.length", 1)
        entry:show(is_v4 and "route.ipv4" or "route.ipv6", is_v4 and 4 or 16)
        entry.at = 31
        entry:show("next_hop.before", 4)
        entry:show("next_hop.ttl", 1)
    end
end

function said.airs(r)
    while r:left() > 0 do
        local message = r:part(r:take(2):uint(), "Message")
        message:show("airs.verb", 1)
        message:show("airs.about", 4)
        for _ = 1, message:take(1):uint() do message:show("airs.value", 8) end
        while message:left() > 0 do message:claim() end
    end
end

function said.coism(r)
    r:show("coism.mac", 16)
    while r:left() > 0 do
        local message = r:part(r:take(2):uint(), "Message")
        message:show("coism.kind", 1)
        message:each("coism", "id origin", 4)
        message:each("coism", "validated result", 1)
        message:show("coism.server", 4)
        message:claim()
        message:path("coism.way")
        message:show("coism.told", message:take(2):uint())
        message:show("coism.signature", message:left())
    end
end

local function talk(message, packet, tree)
    local r = reader(message(), tree:add(testbed, message()), HEADER)
    local named = r:show("message.defence", r:take(1):uint())
    local defence = named and named:string() or ""
    packet.cols.protocol, packet.cols.info = "testbed", defence
    if said[defence] then
        said[defence](r, packet.src_port == POST_PORT or packet.dst_port == POST_PORT)
    else
        r:show("message.payload", r:left())
    end
end

-- DTTM, TTM and S-BGP have the attributes from 244 to 249, a pair each.
local function evidence(message, tree)
    local r = reader(message(), tree, HEADER)
    local withdrawn = r:take(2):uint()
    r.at = r.at + withdrawn
    local size = r:take(2):uint()
    local stop = r.at + size
    while r.at < stop do
        local long, code = r:take(1):bitfield(3) == 1, r:take(1):uint()
        local length = r:take(long and 2 or 1):uint()
        if code >= 244 and code <= 249 and length > 0 then
            local range = r:take(length)
            local value = reader(range, tree:add(testbed, range, "Signed evidence"))
            if code % 2 == 0 then value:show("evidence.source", length) end
            while value:left() > 0 do
                value:show("evidence.asn", 4)
                value:show("evidence.signed_at_us", 6)
                value:show("evidence.signature", value:take(1):uint())
            end
        else
            r.at = r.at + length
        end
    end
end

local function one_message(message, packet, tree)
    local kind = message(HEADER - 1, 1):uint()
    if kind == TALK then
        talk(message, packet, tree)
    else
        bgp:call(message, packet, tree)
        if kind == UPDATE then evidence(message, tree) end
    end
    return message:len()
end

function testbed.dissector(data, packet, tree)
    local function size(bytes, _, at) return bytes(at + 16, 2):uint() end
    dissect_tcp_pdus(data, tree, HEADER, size, one_message)
    return data:len()
end

local probe = Proto("testbed_probe", "BGP testbed probe")
function probe.dissector(data, packet, tree)
    packet.cols.protocol = "probe"
    if data:len() >= 8 then
        reader(data(), tree:add(probe, data()), data:len() - 8):show("probe.number", 8)
    end
end

-- ICMP hands its data to no other dissector, so a train is looked for afterwards.
local train, identifier = Proto("testbed_train", "BGP testbed train"), Field.new("icmp.ident")
function train.dissector(data, _, tree)
    local found = identifier()
    if found and found.value == TRAIN_ID then
        local range = data(found.offset + 4, 6)
        local r = reader(range, tree:add(train, range))
        r:show("train.defence", 1)
        r:show("train.number", 4)
        r:show("train.forwarded", 1)
    end
end
register_postdissector(train)

for _, port in ipairs({ BGP_PORT, POST_PORT }) do
    DissectorTable.get("tcp.port"):add(port, testbed)
end
for _, port in ipairs({ PROBE_PORT, STEADY_PORT, TEST_PORT }) do
    DissectorTable.get("udp.port"):add(port, probe)
end
