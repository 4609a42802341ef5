# Upgrades a ward's boxes from one bundle, one at a time. It stops at the first failure, and skips a bed in alarm.
#   ansible-playbook -i boxes.ini deploy/ward.yml -e bundle=/path/to/bundle
# Only raw and script run on a box, as they need no Python there: ansible-core 2.17 and later cannot use a Nano's 3.6.
- name: Upgrade nicu-edge
  hosts: all
  serial: 1
  any_errors_fatal: true
  gather_facts: false
  become: true
  tasks:
    - name: Make room for the bundle
      ansible.builtin.raw: mktemp -d /var/tmp/nicu-edge.XXXXXXXX
      register: made

    - name: Upgrade
      vars:
        # A login shell or sudo may print something first.
        room: "{{ made.stdout_lines | select('match', '/var/tmp/nicu-edge[.]') | last | trim | quote }}"
      block:
        - name: Copy the bundle and unpack it
          ansible.builtin.script:
            executable: tar -xf
            cmd: "{{ ((bundle | realpath) ~ '.tar') | quote }} --no-same-owner -C {{ room }}"

        - name: Install it, unless the bed is in alarm
          ansible.builtin.raw: "bash {{ room }}/deploy/install.sh --unless-alarm {{ '--prefix ' ~ (prefix | quote) if prefix is defined else '' }}"
          args:
            executable: "{{ ansible_shell_executable | default('/bin/sh') }}"
          register: install
          changed_when: install.rc == 0
          failed_when: install.rc not in [0, 3]

        - name: Say so if it was skipped
          ansible.builtin.debug:
            msg: "SKIPPED: {{ inventory_hostname }} is in alarm. Run this again later with --limit {{ inventory_hostname }}."
          when: install.rc == 3
      always:
        - name: Remove the bundle
          ansible.builtin.raw: rm -rf {{ room }}
