function reply = pupilbox_call(box, command, varargin)
%PUPILBOX_CALL Work a pupilbox from MATLAB or Octave. Copy this file next to your experiment.
%   REPLY = PUPILBOX_CALL(BOX, COMMAND, NAME, VALUE, ...) sends a command, waits, and returns the
%   reply as a struct. A refusal is an error that says why. BOX is 'HOST:PORT', or a struct with
%   the fields address and token.
%
%     box = struct('address', '192.168.7.2:8750', 'token', fileread('token'));
%     pupilbox_call(box, 'record_start', 'id', 'p01');
%     pupilbox_call(box, 'arm');
%     answer = pupilbox_call(box, 'request', 'kind', 'peak', 'timeout_s', 10, 'trial', 1);
%     if answer.fired
%         pupilbox_call(box, 'mark', 'text', 'tone', 'fields', struct('trial', 1, 'level_db', 40));
%     end
%     pupilbox_call(box, 'record_stop');
%
%   It needs MATLAB R2016b or Octave 7, and the program curl, which Windows 10 and macOS include.

    if ~isstruct(box)
        box = struct('address', box);
    end
    if mod(numel(varargin), 2)
        error('pupilbox:arguments', 'Give the command''s arguments as pairs of name and value.');
    end
    given = struct();
    for k = 1:2:numel(varargin)
        given.(char(varargin{k})) = varargin{k + 1};
    end
    patience_s = 10;
    if isfield(given, 'timeout_s') && isnumeric(given.timeout_s)
        patience_s = patience_s + min(600, max(0, double(given.timeout_s)));
    end
    address = regexprep(char(box.address), '^http://|/$', '');
    if isempty(regexp(address, ':\d+$', 'once'))
        address = [address ':8750'];
    end

    % Everything goes to curl in a file, so that no text of yours passes through a shell.
    settings_file = tempname();
    reply_file = tempname();
    tidy = onCleanup(@() remove_files({settings_file, reply_file}));
    lines = [setting('url', ['http://' address '/api/commands/' char(command)]), ...
             setting('header', 'Content-Type: application/json'), ...
             setting('data-raw', jsonencode(given)), ...
             setting('max-time', sprintf('%d', ceil(patience_s))), ...
             setting('noproxy', '*'), ...
             setting('output', reply_file)];
    if isfield(box, 'token') && ~isempty(box.token)
        lines = [lines, setting('header', ['Authorization: Bearer ' strtrim(char(box.token))])];
    end
    file = fopen(settings_file, 'w');
    fwrite(file, unicode2native(lines, 'UTF-8'));
    fclose(file);

    curl = 'curl';
    if isunix
        curl = 'env -u LD_LIBRARY_PATH curl';  % MATLAB's own libraries can break the system's curl
    end
    [failed, said] = system(sprintf('%s -q -g -s -S -K "%s" 2>&1', curl, settings_file));
    if failed
        error('pupilbox:unreachable', ...
              'No box answers at %s (%s). Check that it runs, and page.host in its rig file.', ...
              address, strtrim(said));
    end
    try
        reply = jsondecode(fileread(reply_file));
    catch
        error('pupilbox:unreachable', 'What answers at %s is no pupilbox. Check the port.', address);
    end
    if isfield(reply, 'error')
        error('pupilbox:refused', '%s', reply.error);
    end
end

function line = setting(name, value)
    value = strrep(strrep(value, '\', '\\'), '"', '\"');
    line = sprintf('%s = "%s"\n', name, regexprep(value, '[\r\n]', ' '));
end

function remove_files(names)
    for k = 1:numel(names)
        if exist(names{k}, 'file')
            delete(names{k});
        end
    end
end
