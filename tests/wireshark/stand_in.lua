-- Runs the plugin under a bare Lua, with just enough of Wireshark's API: `lua stand_in.lua PLUGIN < frames`.
-- Each input line is a NAS PDU in hex, then perhaps a space and a packet comment. Every frame is dissected in order
-- and then again backwards, as by someone who clicks about. The second trees are printed, and then the summary.

local shown, current, dissector, menus = {}, {}, nil, {}
local function nothing() end
local function any(make) return setmetatable({}, { __index = function(_, key) return make(key) end }) end

local function range(octets)
  local self = {}
  function self.len() return #octets end
  function self.reported_len() return #octets end
  function self.bytes() return { raw = function() return octets end } end
  return setmetatable(self, {
    __call = function(_, at, size)
      assert(not at or at + size <= #octets, "a range is out of bounds")
      return at and range(octets:sub(at + 1, at + size)) or self
    end,
  })
end

local function unhex(hex)
  return (hex:gsub("..", function(pair) return string.char(tonumber(pair, 16)) end))
end

local tree = {}
function tree.add(_, field, ...)
  local value = select("#", ...) > 0 and select(-1, ...)
  if field.type and field.type:find("int") then value = string.format("%d", value) end
  if field.type == "double" then value = string.format("%.10g", value) end
  if field.type then table.insert(shown, field.name .. "=" .. tostring(value)) end
  return tree
end
function tree.set_text(_, text) table.insert(shown, "text=" .. text) return tree end
function tree.add_proto_expert_info(_, name, text) table.insert(shown, name .. "=" .. (text or "")) end
function tree.append_text() return tree end
function tree.set_hidden() return tree end
function tree.set_generated() return tree end

base, frametype = any(tostring), any(tostring)
wtap_encaps = { USER0 = 45, USER1 = 46, USER2 = 47, USER3 = 48, USER4 = 49, USER5 = 50 }
expert = { group = any(tostring), severity = any(tostring) }
set_plugin_info = nothing
Pref = any(function() return function(_, default) return default end end)
function Proto() return { prefs = {} } end
ProtoField = any(function(kind) return function(name) return { name = name, type = kind } end end)
ProtoExpert = { new = function(name) return name end }
Field = { new = function(name) return function() if current[name] then return current[name] end end end }
NSTime = { new = function(seconds, nanoseconds) return string.format("%d.%09d", seconds, nanoseconds) end }
ByteArray = { new = function(hex) return { tvb = function() return range(unhex(hex)) end } end }
Dissector = { get = nothing }
DissectorTable = { get = function() return { add = nothing, get_dissector = nothing } end }
TextWindow = { new = function() return { set = function(_, text) print(text) end, add_button = nothing } end }
function gui_enabled() return true end
function register_menu(name, action) menus[name] = action end
function register_postdissector(protocol) dissector = protocol end

dofile(arg[1])
dissector.init()

local lines, trees = {}, {}
for line in io.lines() do table.insert(lines, line) end

local function dissect(number, visited)
  local hex, comment = lines[number]:match("^(%x*) ?(.*)")
  local tvb, column = range(unhex(hex)), { append = nothing, prepend = nothing }
  shown = {}
  current = {
    ["frame.number"] = { value = number },
    ["frame.encap_type"] = { value = wtap_encaps.USER1 },
    ["frame.comment"] = comment ~= "" and { value = comment },
    ["nas-eps"] = hex ~= "" and { range = tvb, source = tvb, offset = 0, len = tvb:len() },
  }
  local pinfo = { number = number, visited = visited, abs_ts = number / 4, cols = { info = column, protocol = column } }
  dissector.dissector(tvb, pinfo, tree)
  return table.concat(shown, "\t")
end

for number = 1, #lines do dissect(number, false) end
for number = #lines, 1, -1 do trees[number] = dissect(number, true) end
print(table.concat(trees, "\n"))
menus["tcdissect/Summary"]()
